# A single fault that explains a subsystem's data. The first three fields are what a `fault` event takes.
string fault       # gain, stuck, bias, add or parameter
string variable
float64 size       # that which fits best
float64 low        # if this is the fault, its true size is from `low` to `high`
float64 high
int64 since        # the step at which it most likely began
bool or_earlier    # that step is the first that was kept, so it may have begun before
string name        # of the fault mode, for a parameter
