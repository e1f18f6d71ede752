# The public plots: `lazy_loader` makes `__all__` from these lines.
from .banks import plot_bode as plot_bode
from .banks import plot_centres as plot_centres
from .banks import plot_convergence as plot_convergence
from .banks import plot_poles as plot_poles
from .calibration import plot_calibration as plot_calibration
from .recordings import plot_estimate as plot_estimate
from .recordings import plot_inspection as plot_inspection
from .studies import plot_differences as plot_differences
from .studies import plot_orders as plot_orders
from .studies import plot_overlay as plot_overlay
from .studies import plot_residuals as plot_residuals
from .studies import plot_scores as plot_scores
from .studies import plot_subwaves as plot_subwaves
