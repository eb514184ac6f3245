"""The thresholds by which Focalis chooses between methods, each with its reason.

Costs are counted in operations at fixed rates, never timed, so that every machine makes the same choice and gives the
same catalogue. `[search] method` and `[greens] method` override the choices that are made for a whole project.
"""

# Waveform fit or onset stack, for a whole project.

# A waveform fit needs the direction of each channel. With more than this share unknown, it is not tried.
MAX_UNORIENTED_SHARE = 1 / 3
# The most operations that scanning one second of records may take. A laptop does this in a fraction of a second.
MAX_SCAN_OPERATIONS = 5e10
# If scanning the first window would take more than this, the onset stack, which is cheap, finds the events to test.
MAX_TRIAL_OPERATIONS = 1e12
# The choice is provisional until it rests on this many strong events, since one event alone may be unusual.
MIN_STRONG_EVENTS = 3
# At most this many events are fitted in a trial. More would lengthen the start without changing the choice.
MAX_TRIAL_EVENTS = 7
# An event is strong at this many times the detection threshold. Its misfit is then the model's, and not the noise's.
STRONG_EVENT_RATIO = 4.0
# A fit that explains this share of the signal's energy is coherent. A wrong source rarely explains as much.
COHERENT_FIT = 0.7
# On few channels a tensor and a position fit much of any pulse. So a fit may leave only this share unexplained for each
# channel, which is the stricter test below 18 of them.
MISFIT_PER_CHANNEL = 0.017
# A poorer fit still counts as coherent if it explains this many times more than with the receivers out of step.
MIN_COHERENCE_GAIN = 1.25
# But it must explain these shares, on the ground and below it, or the search takes what it leaves for further events.
# In a well, guided waves leave much unexplained although the direct ones fit.
MIN_SURFACE_FIT, MIN_BURIED_FIT = 0.5, 0.2

# Fully coherent or semi-coherent search, for a whole project.

# The coherent scan is tried first if a second of records takes it at most this many operations. A dearer one would be
# slower than the semi-coherent search, which is nearly as good in an exact model.
CHEAP_SCAN_OPERATIONS = 6e9
# It is kept if what it leaves of the strong events, over what it explains, is under the first of these. Up to the
# second, it is kept unless the semi-coherent fit leaves less. It is kept too if it gains much from later waves.
EXACT_MISFIT, NEARLY_EXACT_MISFIT = 0.02, 0.1
# The semi-coherent search is taken if it explains this share of the strong events' arrivals. With its free shifts, a
# wrong source can explain up to a third on a sparse network, but far less where neighbours must shift together.
SPARSE_SEMI_COHERENT_FIT, DENSE_SEMI_COHERENT_FIT = 0.4, 0.25
# On fewer channels than this, a tensor and the shifts fit almost anything.
MIN_SEMI_COHERENT_CHANNELS = 15
# Every arrival's time is an unknown of the fit, whose cost therefore grows as the cube of the receivers.
MAX_SEMI_COHERENT_RECEIVERS = 200
# An array is dense if the typical receiver's nearest neighbour is within this share of its distance from the grid.
DENSE_SPACING_SHARE = 0.15
# The most additions of groups at nodes that a second of records may take. Each event costs several times as much.
MAX_NODE_SUMS = 8e8
# A group of receivers is split if its beams, times the array's receivers, times the dominant frequency in Hz exceed
# this. The scan then takes about a twentieth of the records' duration on one core.
MAX_BEAM_SUMS = 5e6

# Direct rays, reflected rays or full waveforms. Each is dearer than the last, so it must have something to gain.

# Reflections are tried when direct rays leave this share of the signal unexplained. They cost little to try.
MISFIT_TO_TRY_REFLECTIONS = 0.005
# Full waveforms are tried when rays leave this share unexplained.
MISFIT_TO_TRY_FULL_WAVEFORMS = 0.08
# They are taken if they leave less than this share of what rays leave. A smaller gain does not repay their cost.
FULL_WAVEFORM_MISFIT_RATIO = 0.6
# They are tried unasked only if their tables take at most this long to make, at the two rates that follow.
MAX_FULL_WAVEFORM_TRIAL_S = 60.0
OPERATIONS_PER_SECOND = 1e10
BYTES_PER_SECOND = 1e8
# If scanning a second of records with full waveforms would take more than this, rays detect and full waveforms fit.
MAX_FULL_WAVEFORM_SCAN_OPERATIONS = 1e9

# For one event, by the share of its signal's energy that the waveform fit explains.

# Above this, the modelled wavelet is like the recorded one, so arrivals are picked by correlation with it. Below it,
# they are picked as onsets, and the event is flagged as a poor fit.
GOOD_FIT = 0.85
# Below this, the fit says too little about the position, and the event is located from its picks instead.
UNUSABLE_FIT = 0.35
# A location from automatic picks replaces the detector's only with this many, which leaves two to check the rest.
MIN_PICKS_TO_RELOCATE = 6

# For one event's mechanism, by its quality.

# A tensor of these qualities is preferred to any double couple, since it says more and is known well enough.
GOOD_QUALITIES = ("A", "B")
# A mechanism of these qualities may give way to one that uses the data of similar events.
POOR_QUALITIES = ("C", "D")
# After a search, the stations are checked again and all mechanisms refitted if this share of the events is new.
NEW_EVENTS_TO_REFIT = 0.15
