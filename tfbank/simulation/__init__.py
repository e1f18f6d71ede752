"""Seeded, simulated recordings: the data of the demo, the docs and the tests.

Heart: intervals vary with breathing, a 0.1 Hz baroreflex wave and chance. Stroke volume follows
the filling time, so an ectopic beat is weak and the beat after its pause is strong.

Pressure: the ejected flow, with a brief backflow as the valve closes, drives a three-element
Windkessel. Two reflected waves are added, and the arm's arteries ring as a damped resonator.

PPG: finger arteries follow an arctangent pressure-volume curve with a viscoelastic lag, and fill
a slowly draining vascular bed. Vascular tone drifts, and veins swell with each breath.
The monitor band-passes and delays the signal, and adds noise.

ECG: bell-shaped P, Q, R, S and T waves. An ectopic beat is wide and has no P wave.

The values are chosen to look like intensive-care records. Scores on them test the software,
and say nothing of its accuracy on people.
"""
