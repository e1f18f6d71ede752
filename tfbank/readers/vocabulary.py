"""What devices and data sets call their channels.

Patterns match names in lower case and without punctuation, in which 0 stands for any number.
"""

BLANK = r"signals?|sig|wave|waveform|wav|wv|data|values?|val|amplitude|channel|ch|raw|adc|v|y|0"
SITE = r"finger|fingertip|radial|rad|brachial|wrist|ear|earlobe|forehead|toe|distal|proximal"
FILTERED = r"filtered|filt|clean|cleaned|lpf|hpf|bpf|norm|normali[sz]ed|detrended|smoothed|ac"
UNSCALED = r"record|cal"  # PulseDB and Shimmer also keep a rescaled or uncalibrated copy
FILLER = (
    rf"(?:{BLANK}|{SITE}|{FILTERED}|{UNSCALED}|uncal|left|right|invasive|sensor|led"
    r"|au|nu|nm|counts?|mv|volts|a0|bit)*"
)
# The plainest names have only these words beside the signal's. Release 0.1.0 knew no others.
_PLAIN_FILLER = (
    rf"(?:{BLANK}|finger|fingertip|radial|rad|left|right|filtered|filt|clean|invasive"
    r"|au|nu|counts|mv|volts)*"
)
PLAIN = (
    rf"{_PLAIN_FILLER}(?:(?:ir|infrared|red|green)?(?:ppg|ppg0c|pleth|bvp|bloodvolumepulse"
    r"|(?:photo)?plethysmogra(?:m|ph|phy)|spo0(?:pleth|wave|waveform))(?:ir|infrared|red|green)?"
    r"|pulsewave(?:form)?|abp|ibp|aline|bp|(?:blood)?pressure"
    rf"|art(?:erial)?(?:line|bp|(?:blood)?pressure)?){_PLAIN_FILLER}[lr]?"
)
# Words that make a name one of something computed from a signal, or measured elsewhere.
DERIVED = (
    r"mean|map|avg|average|min|max|std|sd|sys\w*|dia\w*|[smd]bp|hr|rr|ibi|bpm|rate|quality|sqi"
    r"|peaks?|onsets?|labels?|artif\w*|flags?|mask|status|time\w*|t|ts|fs|idx|index|lag|delta|diff"
    r"|d|d0|est\w*|pred\w*|pulmonary|pulm|pa|central|aortic|cuff|non|ni|ambient|gain|is|has|n|no"
)

COLOURS = ("ir|infrared|nir", "green|grn", "red")  # the deeper the light goes, the better
_COLOUR = f"(?:{'|'.join(COLOURS)})"
VOLUME_CLAMP = (
    r"rebap|fiap|fiaplvl|(?:finapres|finometer|portapres|nexfin|cnap)(?:bp|ap|pressure)?"
    r"|finger(?:bp|ap|(?:blood|arterial)?pressure)"
)
TONOMETER = r"(?:tono|tonometer|tonometry|tonometric)(?:pressure)?"

# Names of each kind, from the surest down. Any other words may come before these ...
USUAL = {
    "ppg": (
        rf"{_COLOUR}?(?:ppg|ppg0c|pleth|plet|pleths|plth|bvp|(?:photo)?plethysmogra(?:m|ph|phy)"
        rf"|bloodvolumepulse|spo0(?:pleth|wave|waveform|wv))(?:{FILLER}{_COLOUR})?",
    ),
    "pressure": (
        r"abp|art|ibp|arterial|aline|(?:art|arterial)(?:line|bp|(?:blood)?pressure)",
        TONOMETER,
        "rebap",
        "fiap",
    ),
    "ecg": (r"e[ck]g(?:lead|ml)?ii|leadii|mlii", r"e[ck]g(?:lead)?(?:i|iii|av[rlf]|mcl|l|r|llra)?"),
}
# ... but not before these, which also name other things.
VAGUE = {
    "ppg": (rf"pulsewave(?:form)?|fingerpulse|pulsesensor|optical|cardiac|{_COLOUR}",),
    "pressure": (r"bp|(?:blood)?pressure", VOLUME_CLAMP),
    "ecg": (r"ii", r"(?:lead)?(?:iii|av[rlf]|mcl)|leadi"),
}
EMOTIBIT_TAGS = {"PI": "infrared PPG", "PR": "red PPG", "PG": "green PPG"}

OTHER_SIGNALS = (
    r"e[ck]g|eeg|emg|eog|eda|gsr|acc|accel\w*|gyro\w*|magn?|imu|resp\w*|rsp|imp|co0|spo0|temp\w*"
    r"|hr|ibi|rr|ppi|audio|pcg|video|camera"
)
TIME = (
    r"(?:elapsed|relative|rel|unix|epoch)?(?:times?|timestamps?|datetime)|elapsed|secs?|seconds"
    r"|ms|msec|millis|milliseconds|micros|zeit|temps|tiempo|tempo|tijd|время|时间|時間"
)
MAYBE_TIME = r"ts?|s|xvalue|clock|date|t(?:ppg|abp)|.*time.*|epoch|unix|utc|ticks?"
CLOCK = r"ts?|t?stamps?|clock|clk|rtc|utc|unix|millis|micros|nanos|tic(?:k|ks|s)|elapsed"
TICKS = r"tic(?:k|ks|s)?|cycles?|jiffies"
REMARK = (
    r"events?|mark(?:er)?s?|comments?|notes?|remarks?|labels?|annotations?|trig\w*|flags?|signal"
)
MARKER = "marker"  # the sensor of a column that only flags stretches of the signal that it names
COUNTER = r"(?:samples?|frame|row)(?:no|nr|num|number|index|idx|count)?|index|idx|n|i|counter|n?seq"
