"""The filter's fixed numbers, grouped by what they decide. What a user can change is in the model (parameters.py).

Kernels take these in as constants, so changing one compiles them again. Link times keep theirs in
results/link_times.py, beside the formula that gives them their meaning.
"""

# The observation model: how well a state explains a fix.

MIN_SPEED_FOR_HEADING_MPS = 2.0  # A slower receiver's heading is noise.
WRONG_HEADING_SHARE = 0.02  # This share of headings is plain wrong, which bounds what one wrong heading can cost.
SIGMAS_IN_ACCURACY = 1.5  # Receivers report the radius that holds 68% of fixes.
NOISE_MEMORY_FIXES = 15  # A vehicle's σ and drift are averages over about this many fixes.
MAX_NOISE_SAMPLE_SIGMAS = 3  # A fix counts as no further than this from its road, so a wild one barely moves σ.
MIN_OBSERVATION_WEIGHT = 0.02  # A fix that has not moved still counts for this share of a whole fix.
# The receiver's steady offset can explain this much of a fix's cost, which is a distance of about 2σ.
STEADY_OFFSET_COST = 2.0

# A column's *doubt* is the recent share of its values that the vehicle's positions contradicted.

MAX_SENSOR_DOUBT = 0.4  # A column's weight falls to 0 at this doubt.
MIN_WEIGHT_FOR_ZERO = 0.7  # In a column of speeds that has less weight, 0 is taken to mean "unknown".
MIN_HEADING_COSINE = 0.7  # A hop contradicts the headings at its ends if it is more than 45° from both.

# The driver model: how likely a path is.

REFERENCE_STEP_SECONDS = 60.0  # The model's weights are those of a step this long.
POSITION_SLACK_M = 30.0  # GPS noise can make a path this much longer than the drive was.
MOTORWAY_SPEED_MPS = 30  # At this straight-line speed a swerve costs its full weight.
# The variance of the GPS error's change between two fixes is the first of these, plus the second for each second.
INSTANT_DRIFT_M2, DRIFT_M2_PER_SECOND = 9, 3
OVERSPEED_STEEPNESS = 4  # Driving at 1.5 times the limits then counts as log 2.
SPEED_CHANGE_MPS2 = 0.15  # Speeds at a step's ends give its length to within this times its seconds squared.
# `likely_reach_m` lets a vehicle average margin + max(ratio * its recent speed + gain * seconds, start * seconds).
REACH_MARGIN_MPS, REACH_SPEED_RATIO, REACH_SPEED_GAIN_MPS2, REACH_START_MPS2 = 8, 1.3, 0.2, 0.5
# A path that exceeds the likely reach by this share of it, plus the slack, has a `surge` of log 2.
SURGE_SPREAD_SHARE = 0.1
LONG_STOP_SECONDS = 120.0  # Longer than a red light. A driver who stopped this long may well turn round.
SLOW_TRAFFIC_MPS = 4.0  # Time that a step has left at this speed counts as a stop.

# Candidate states.

RADIUS_IN_SIGMAS = 3.0  # A noisy fix is looked for this far away, which covers nearly all of its error.
MAX_RADIUS_M = 250.0  # The radius grows no further, because a wider circle holds more roads than a layer has states.
SMALL_RETREAT_M = 10.0  # A fix this little behind the last state is noise, and gets no state of its own.
AT_THE_END_M = 0.05  # An offset this near a link's end is the end, so that equal places compare equal.
# Two nearest points of a road are one if they are closer together than this multiple of their distances from the fix.
SAME_BEND_RATIO = 1.5

# Candidate paths.

MAX_SETTLED_LINKS = 100_000  # This bounds the search for a fix that cannot be reached.
# After a wrong fix the search settles only this many links. Otherwise two vehicles that share an id would have the
# whole city searched at each fix.
MAX_SETTLED_AFTER_WRONG_FIX = 800
MAX_GREED_IN_BEAMS = 0.85  # This is less than a whole beam, so that a greedy search cannot lose the best path.
# A short step charges more for each metre and is cheap to search, so it widens the beam, by up to this factor.
SHORT_STEP_BEAMS = 3.0

# Standing.

STANDING_AFTER_SECONDS = 8.0  # A shorter stop is not worth averaging, and may be a slow turn.
MIN_STOP_RADIUS_M = 4.0  # Even a smooth receiver scatters this far.
STOP_RADIUS_IN_JITTERS = 1.5  # A stop's radius is this many times the length of the receiver's recent backward hops.
JITTER_MEMORY = 0.93  # This share of the jitter is kept from one fix to the next.
MAX_JITTER_IN_RADII = 1.5  # A backward hop of more than this many standing radii is driving, and not jitter.
MAX_STRAYS = 3  # After this many fixes in a row outside a stop, the vehicle has left it.
MAX_STRAY_IN_RADII = 2  # A fix that is more than this many standing radii from a stop ends it at once.
PARKED_MPS = 0.3  # A reported speed below this says that the vehicle is not moving.
PARKED_IN_RADII = 2.0  # The fixes of a vehicle that reports such a speed may scatter over this many standing radii.
MAX_REMATCH_SECONDS = 30.0  # Once a stop proves to be standing, its fixes are matched again this far back.

# Doubts. A *misfit* is what a step cost beyond a plain drive of its length, in log odds.

# Close fixes repeat one error, so a rare event costs more in a short step. It gets this share of the rise in the step's
# interval factor.
SHORT_STEP_SHARE = 0.5
# Leaving or rejoining the map gets this share of that rise. With more, a short cut across a yard is missed.
SHORT_STEP_EDGE_SHARE = 0.35
USUAL_COST_PER_M = 0.018  # A plain drive on streets costs this much, until the vehicle's own route shows its cost.
PLAIN_DRIVE_STRETCH = 1.35  # Corners and junctions make a plain drive cost this much more than its straight line.
MISFIT_MEMORY_SECONDS = 30.0  # Later steps remember a misfit, which fades over this time.
# The lenient graph is searched when the misfit is above this. With less, no broken rule would win.
LENIENT_MISFIT = 11.0
SHORT_STEP_LENIENT_MISFIT = 4.0  # That threshold falls to this one as the step's time nears 0.
# Forbidden turns are opened in advance for steps up to this long. A longer step shows their whole misfit at once.
OPEN_TURNS_WITHIN_MS = 3000
SKIP_WITHIN = 2.0  # The hypothesis that a fix is wrong is opened once it could come within these log odds of the best.
# In a step of over a minute, a fix beside the route is more often a real errand than a wrong fix. Leaving it out costs
# this much more, times the logarithm of the step's minutes.
ERRAND_WEIGHT = 3.0
WRONG_FIX_MEMORY_SECONDS = 30.0  # Wrong fixes come in runs, but those this far apart are independent.
SECOND_LOOK_MISFIT = 19.0  # A fix on a road that no path fits better than this casts doubt on the layers before.
# A fix whose best observation costs less than this is on a road. A wild fix seldom lands so near one.
ON_ROAD_COST = 1.0
WIDE_BEAMS = 3.0  # The second look at the last fixes uses a beam this many times as wide.
# The second look goes back this far at most. Parallel roads can take this long to part.
SECOND_LOOK_MS = 120_000
COARSE_SIGMA_M = 80.0  # At this σ, leaving a fix out costs half as much.
STATUS_MARGIN = 2.0  # A doubt must lead by these log odds before it changes a fix's status.
MAX_BURST_MS = 10_000  # A run of wrong fixes this short may exceed the model's `max_outliers`.
NULL_ISLAND_DEG = 1e-5  # Receivers with no position report (0, 0), for any length of time.
MIN_REPEAT_STEP_MS = 10_000  # Repeats of a position share a layer for this long, which bounds the state.
# This share of a step's time always counts as spare, since even a hurried driver may take a path that was not found.
UNLISTED_DRIVING_SHARE = 0.3
UNLISTED_TIME_EXPONENT = 1.5  # More time allows both more detours and longer ones.
MAX_SPARE_MINUTES = 5.0  # Any more spare time than this was most likely spent parked.
RARE_SPEED_MPS = 55.0  # Few vehicles average this on any road.
UNLISTED_OVERSPEED_WEIGHT = 2.0  # Each unit of `overspeed` adds these log odds that the true path was not found.

# Clocks.

MAX_FIXES_FROM_THE_FUTURE = 3  # After more fixes than this, a jump of the clock is believed.
MINUTE_MS = 60_000
# Fixes that share a minute are taken to be this far apart until the minute is over. They cannot average more.
TIED_STEP_MS = 30_000
MAX_TIED_FIXES = 120  # This is the most fixes that may share one minute, which bounds the state.

# Giving out steps and positions.

# The lag's floor in seconds and a run of wrong fixes span at most this many fixes, which bounds the state.
MAX_LAG_FIXES = 40
MAX_WAIT_MS = 300_000  # A step waits at most this long for the end of a run of stale or wrong fixes.
# The path that continues the last step is given up when it has less than these odds against the likeliest.
MIN_CONTINUATION_ODDS = 0.3
JOIN_NOISE_M = 25.0  # A disagreement this small is noise: the route waits where it is rather than turn round.
# A route that joins the last step may be this much longer than the likeliest path. Beyond that, a break is nearer the
# truth.
MAX_JOIN_EXTRA_M = 200.0
SAME_ROUTE_END_M = 25.0  # Paths that differ only this near their ends are one route.
EMPTY_PIECE_M = 0.004  # A piece shorter than this is empty, because a message cannot show its length.
SAME_OFFSET_M = 0.02  # Pieces of a link that meet this closely are one traversal.
MAX_ALTERNATIVES = 3  # A message lists at most this many alternatives.
MIN_ALTERNATIVE_PROBABILITY = 0.01  # A less likely alternative is not worth its bytes.
# A live position counts its own fix this many times more. Later fixes will tell a turn from the receiver's offset, but
# until they come a growing distance is the only sign of one.
LIVE_FIX_WEIGHT = 6.0
SMOOTHED_FIX_WEIGHT = 4.0  # For the same reason, the lag's newest fix counts this many times more.
