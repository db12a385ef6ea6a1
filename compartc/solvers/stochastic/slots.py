"""The memory of a stochastic run. `J` continues `layout.W`, after its zero, and `C` continues `layout.X`."""

from enum import auto

from compartc.solvers.layout import Slots, W, X

COARSE_HAZARD = 0.25  # in one step. It lengthens the mean sojourn time by 13%


class J(Slots):
    @staticmethod
    def _generate_next_value_(name: str, start: int, count: int, last_values: list[int]) -> int:
        return len(W) + 1 + count

    STREAM = auto()  # the four words of the generator
    STREAM_B = auto()
    STREAM_C = auto()
    STREAM_COUNTER = auto()
    MAX_EVENTS = auto()  # the last that is an input

    RUN = auto()  # its place in the batch; -1 in an idle lane
    NEEDS_DRAW = auto()  # 1 where the next jump is still to be drawn
    JUMP_TIME = auto()
    TARGET = auto()  # a uniform point below UPPER, which picks the flow; infinite if none is to fire
    STEP_START = auto()
    MODEL_STOP = auto()  # W.STOP is the earlier of these two
    MEASURE_STOP = auto()
    MODEL_DUE = auto()  # 1 where a condition of the model has changed; W.RESTARTING says so of any
    NEXT_READING = auto()  # the next output time, or the next start of a window of incidence
    UPPER = auto()  # bounds on the total rate, within the window
    LOWER = auto()
    WINDOW_START = auto()
    WINDOW_END = auto()
    WINDOW = auto()  # the length of the next
    NEXT_REFRESH = auto()  # in events
    LEAVERS = auto()  # from all compartments, in the binomial chain
    HURRIED = auto()  # those who left at more than COARSE_HAZARD
    FASTEST = auto()  # the largest hazard of leaving a compartment in one step
    FASTEST_STATE = auto()
    RESTARTED = auto()  # 1 until the method has taken in what a restart has set


class C(Slots):
    @staticmethod
    def _generate_next_value_(name: str, start: int, count: int, last_values: list[int]) -> int:
        return len(X) + count

    # Addresses of the model's functions
    RATES = auto()  # of each flow at NOW, into out
    BOUNDS = auto()  # a bound above each rate and then one below, within RADIUS of NOW; 0 if none depends on time
    OBSERVE_ALL = auto()  # the values of `JumpWatch` into out
    OBSERVE = auto()  # the same, or 0 if the method itself keeps them up to date
    MARGINS = auto()  # how many switches of the model, and of the measures, may change within RADIUS of NOW
    MEASURE = auto()  # as X.RESTART, for the measures

    # Addresses of the solver's parts
    CROSSINGS = auto()
    QUADRATURE = auto()  # 0 unless a peak or an integrand depends on time
    READ_INCIDENCE = auto()

    # Sizes
    N_FLOWS = auto()
    N_INTEGRALS = auto()  # the last states
    N_EXITS = auto()
    N_TICKED = auto()  # the first lags are read at TICKS, and the others at the output times
    WIDEST_LAG = auto()  # in states
    N_LEVELS = auto()
    TOP_SIZE = auto()  # leaves of the tree over the groups of flows
    OBSERVING = auto()  # 1 if there is anything in OBSERVED
    RUN_SIZE = auto()  # how much of w a run's start sets

    # Offsets into w
    OBSERVED = auto()
    CURSORS = auto()  # for each lag: how many windows have begun, and how many have ended
    SPARE = auto()  # a second w, where runs wait for a lane
    FLOWS = auto()  # room for two values of each
    TOP_TREE = auto()  # the first of the cells of a sum tree
    CELLS_END = auto()
    LEAF_CELLS = auto()  # the rate of each flow, less its group's factor
    LOWER_BOUNDS = auto()  # of each flow, where a sum tree keeps them

    # Offsets into ix
    TICKS = auto()  # as X.TIMES
    CHANGES = auto()  # for each flow, and one more: the offset of its pairs of a state and a float64 change
    EXITS = auto()  # for each compartment with exits, or -1 for the other flows: the state, how many flows, and which
    LEVELS = auto()  # for each, and one more: the first of its items, and how many are queued
    ITEMS = auto()  # the offset of each, in order of level
    QUEUE = auto()  # likewise, of those that are to be computed again
    READERS = auto()  # for each state, and one more: the offset of the list of the items that read it
    GROUPS = auto()  # for each: its tree, the number of its leaves, its first flow, and the cell of its factor


class JumpWatch(Slots):
    MODEL_FLIPS = auto()  # how many switches no longer hold their outcome
    MEASURE_FLIPS = auto()
    VALUES = auto()  # those that have a peak, and then the integrands


class Item(Slots):
    """One term of a sum, one flow's rate, or the factor that a group of flows shares."""

    FORM = auto()  # the address of its function, which takes the item in the place of ix
    LEVEL = auto()  # it reads only lower ones. The last holds the factors, and the one before it the rates
    QUEUED = auto()
    CELL = auto()  # in w, of its value
    TOTAL = auto()  # the cell of its sum, or the tree of its group
    FIRST = auto()  # the cell of its sum's first term, or its place in a tree
    TERMS = auto()
    READERS = auto()  # the ends of the list of the items that read its total
    READERS_END = auto()
    ARGUMENTS = auto()  # cells
