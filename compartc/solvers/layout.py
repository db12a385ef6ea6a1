"""The memory that the parts of a solver and a model's functions share.

Every part has the form `part(w, ix, y, out)`. `w` points to packs, which hold a number for each lane; it begins with
the slots of `W`. `ix` points to integers that all lanes share; it begins with those of `X`. Parts call each other
through addresses in `ix`, so each is compiled once for all models, and only if a run needs it.
"""

import ctypes
from enum import EnumType, IntEnum, auto

PART = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)  # to call one from Python, which releases the GIL
UNDERFLOW = 1e-285  # below this a state's error is no longer controlled


class SlotsType(EnumType):
    """Marks the enumerations that compiled code sees as plain integers."""


class Slots(IntEnum, metaclass=SlotsType):
    @staticmethod
    def _generate_next_value_(name: str, start: int, count: int, last_values: list[int]) -> int:
        return count


class W(Slots):
    NOW = auto()  # the time at which a model's function is to be evaluated

    # The `SETTINGS`, the same in every lane
    START = auto()
    END = auto()
    TIME_EPS = auto()  # times closer than this are one time
    RTOL = auto()
    GIVEN_ATOL = auto()  # NaN to follow the initial state
    MAX_STEP = auto()
    DT = auto()
    NEGATIVE_SHARE = auto()  # of the population, below which a state has clearly gone negative
    EXPLICIT_BUDGET = auto()  # how many more explicit steps a stiff run may need before it is given up

    # The run
    T = auto()
    STATUS = auto()
    STOP = auto()  # the next time at which the equations change
    RESTARTING = auto()  # 1 at the start, a stop or an event, until the model has restarted
    COLD_START = auto()  # 1 where the stepper must forget what it knows
    ATOL = auto()
    POPULATION = auto()  # at the start
    NEGATIVE_LIMIT = auto()  # a compartment below it fails the run
    STEPS = auto()
    REJECTIONS = auto()
    RESTARTS = auto()
    EVALUATIONS = auto()
    JACOBIANS = auto()
    METHOD_SWITCHES = auto()
    ATTEMPTS = auto()  # attempts until the last restart
    PI_FACTOR = auto()  # the PI controller's memory of the last error
    STIFF_VOTES = auto()  # recent steps that stability has limited, less half of the others
    BAD_PIVOTS = auto()  # attempts that a small pivot spoilt
    CHATTER = auto()  # events in quick succession
    LAST_EVENT = auto()
    SLID = auto()  # 1 once the state has been held on a threshold
    CROSSED = auto()  # the margin that has set off this restart; else -1
    NEXT_OUTPUT = auto()  # its position among the output times
    STORED_STEPS = auto()  # in the history
    FAILED_INDEX = auto()  # the state that a failure is blamed on, or the margin that chatters; else -1
    FAILED_VALUE = auto()
    H_NEXT = auto()
    NEXT_TIME = auto()  # of output
    UNCHANGED = auto()  # the model's restart lowers it to 0 if the equations or the state changed
    DISCONTINUITIES = auto()  # restarts at which they did
    FIRINGS = auto()  # of `at` and `when` lines
    ACTED = auto()  # the line that has acted in this round of a cascade, from 1; else 0
    ROUNDS = auto()
    PENDING = auto()  # delayed firings in the queue
    UNDERFLOWED = auto()  # 1 once the states under relative error control have sunk below `UNDERFLOW` together
    ROUNDED = auto()  # in a stochastic run, an action lowers it below 0 if its amount was not whole

    # The last step. A position x in it is the time T_STEP + x * H, from x = -1 to END_POSITION.
    ACCEPTED = auto()
    H = auto()
    T_STEP = auto()
    END_POSITION = auto()  # 0, unless an event cut the step short
    ERROR = auto()  # of an attempt, in tolerances; or NON_FINITE_ERROR
    SMALLEST_PIVOT = auto()  # of an attempt, as a share of what it would be with no Jacobian
    GRID = auto()  # where the first step of a batch ends, in fixed steps from the start

    # Arguments between parts
    POSITION = auto()
    QUERIED = auto()  # 1 in the lanes that are asked about
    OUTPUT_UNTIL = auto()
    RADIUS = auto()  # in time, of the piece of a step that is to be enclosed
    SMOOTHNESS = auto()  # `X.ENCLOSE` lowers it below 0 where interpolation over the piece cannot be trusted


class X(Slots):
    # Addresses of the model's functions
    PREPARE = auto()  # once for each run
    RHS = auto()  # dy/dt into out
    PARTIALS = auto()  # the entries of the Jacobian's pattern into out
    TIME_PARTIALS = auto()  # ∂f/∂t into out; 0 if no rate depends on time
    RESTART = auto()  # in restarting lanes: changes y and the held values, and lowers STOP
    WATCH = auto()  # the fields of `Watch` for each watched value into out; y is followed by its slope
    ENCLOSE = auto()  # a bound below each margin and each negated peak; y is followed by how far it may be off
    RECORD = auto()  # the series into out
    STEP = auto()  # the stepper's inner loop, written for this model; see `codegen.functions`

    # In a run that may slide, parts of `solvers.sliding` take the place of these
    MODEL_RHS = auto()
    MODEL_RESTART = auto()
    MODEL_WATCH = auto()
    MODEL_ENCLOSE = auto()
    MODEL_RECORD = auto()

    # Addresses of the solver's parts; 0 for those that the run does not need
    ADVANCE = auto()  # tries a step in each running lane: sets ACCEPTED, H, T, the state and its slope, or STATUS
    INTERPOLANT = auto()  # the last step as a polynomial in x, and its DEGREE
    INTERPOLATE = auto()  # that polynomial at POSITION
    JACOBIAN = auto()  # dense, for one lane
    EVENTS = auto()  # event location, and the watched peaks
    TOTAL_PEAKS = auto()
    OUTPUT = auto()  # the series at the output times up to OUTPUT_UNTIL
    STORE_HISTORY = auto()
    READ_HISTORY = auto()
    TOLERANCES = auto()  # shrinks the ATOLS of the RELATIVE_STATES

    # Sizes
    N = auto()  # states
    N_COMPARTMENTS = auto()  # the first states, which are the model's own; the others are running totals
    N_NOT_NEGATIVE = auto()  # the first states, which may not go negative; the model's others are its variables
    N_READ = auto()  # the first states, which hold all that the right-hand side reads
    N_TOTAL_PEAKS = auto()  # peaks of totals of states, which need no function of the model
    N_PEAKS = auto()  # watched values: first all other peaks,
    N_WATCHED = auto()  # and then margins, which end a step where they fall below 0
    N_TIMES = auto()
    N_SERIES = auto()
    N_INPUTS = auto()
    N_RESULTS = auto()
    N_RELATIVE = auto()
    N_LAGS = auto()
    N_ENTRIES = auto()
    N_INTERMEDIATES = auto()
    CAPACITY = auto()  # steps that the history can hold
    MAX_DEGREE = auto()
    FROM_START = auto()  # 1 if the stepper's polynomial is in powers of x + 1, and 0 if in those of x
    ROW_LENGTH = auto()  # of the table of Taylor coefficients
    LOG_SIZE = auto()
    FIRING_LOG_SIZE = auto()
    QUEUE_SIZE = auto()
    N_SURFACES = auto()
    SURFACE_WIDTH = auto()

    # Offsets into w
    INITIAL = auto()
    STATE = auto()  # y and then its slope, as in the next two
    BEFORE = auto()
    PROBE = auto()
    ATOLS = auto()
    POLYNOMIAL = auto()
    WATCHED_BEFORE = auto()
    WATCHED_AFTER = auto()
    WATCHED_PROBE = auto()
    WATCHED_LEFT = auto()  # at the ends of a piece of the step
    WATCHED_RIGHT = auto()
    ENCLOSURES = auto()
    PEAKS = auto()  # each peak and its time: the watched ones, and then those of totals
    PEAK_WORK = auto()  # room for three polynomials
    SERIES = auto()
    HISTORY = auto()
    DERIVATIVES = auto()
    GRADIENTS = auto()  # of the intermediates, by the state
    FACTORS = auto()  # of a sparse LU
    LOG = auto()  # the times of the first changes, in the first lane
    FIRING_LOG = auto()  # the time, the line and the level of its first firings
    QUEUE = auto()  # for each lane, the time of each delayed firing and the place of the count that it raises
    SLIDING = auto()
    COEFFICIENTS = auto()
    STEPPER = auto()

    # Offsets into ix
    TIMES = auto()  # float64, followed by TIME_PADDING infinities
    INPUT_SLOTS = auto()
    RESULT_SLOTS = auto()
    SERIES_STATES = auto()
    RELATIVE_STATES = auto()
    SURFACES = auto()  # see `solvers.sliding`
    TOTAL_STATES = auto()  # for each total: how many states, and which
    LAGS = auto()  # for each window of incidence, the fields of `LagField`
    ENTRIES = auto()  # for each: which derivative, a float64 factor, row and column; those past N are intermediates
    ELIMINATION = auto()  # see `steppers.rosenbrock.elimination`

    # The call
    RUNS = auto()
    INPUTS = auto()  # address of (N_INPUTS, RUNS)
    RESULTS = auto()  # address of (N_RESULTS, RUNS)
    CURVES = auto()  # address of (N_SERIES, RUNS, N_TIMES)
    CURVE_STRIDE = auto()  # from one series to the next
    MAX_ATTEMPTS = auto()
    COUNTING = auto()  # whether the counts of steps and evaluations are wanted
    ORDER = auto()  # offset into ix of the runs, in the order in which to take them
    CANCELLED = auto()

    # The lanes at work
    PACK = auto()  # offset into ix of the run of each lane
    LIVE = auto()  # the other lanes repeat the last run
    ATTEMPTS = auto()
    DEGREE = auto()  # -1 until the polynomial of the last step is asked for
    BATCH = auto()  # how many steps of RK4 to take at once, and then how many were taken


class Watch(Slots):
    VALUE = auto()
    SLOPE = auto()
    TERMS = auto()  # the sum of |x ∂value/∂x| over the time and the states, which sets its rounding error
    GAIN = auto()  # the sum of |∂value/∂x| over the states


class LagField(Slots):
    WINDOW = auto()  # the slot of its length
    STATE = auto()  # the first of its counters
    COUNT = auto()
    VALUES = auto()  # the first slot of the lagged counters
    SLOPES = auto()


class Status(Slots):
    RUNNING = auto()
    DONE = auto()
    NOT_FINITE = auto()
    NEGATIVE = auto()
    STEP_TOO_SMALL = auto()
    TOO_MANY_STEPS = auto()
    UNSTABLE = auto()
    INACCURATE = auto()
    CHATTER = auto()
    COUPLED_SLIDING = auto()
    CASCADE = auto()
    BAD_DELAY = auto()
    QUEUE_FULL = auto()
    STIFF = auto()
    SINGULAR = auto()  # the Taylor series does not exist
    BAD_PIVOT = auto()
    NEEDS_MATRIX = auto()
    HISTORY_FULL = auto()
    BAD_INPUT = auto()
    BAD_RATE = auto()
    TOO_MANY_EVENTS = auto()


SETTINGS = (W.START, W.END, W.TIME_EPS, W.RTOL, W.GIVEN_ATOL, W.MAX_STEP, W.DT, W.NEGATIVE_SHARE, W.EXPLICIT_BUDGET)
TIME_PADDING = 8
WATCHED_SIZE, LAG_SIZE = len(Watch), len(LagField)
MAX_CASCADE = 10_000  # actions at one time
HISTORY_HEADER = 4  # a stored step: where it begins, the origin of its polynomial, H and the degree
SLIDING_VECTORS, SURFACE_FIELDS = 6, 5  # see `solvers.sliding`
NON_FINITE_ERROR = 1e299  # the ERROR of an attempt that has overflowed, or met a NaN
