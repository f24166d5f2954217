# What the data up to one sample says of one alarm. A later one for the same alarm replaces it.
uint64 scenario    # digest of the sender's scenario
string subsystem
int64 step         # the last sample that went into it
int64 alarm        # the step of the alarm
string variable    # the state that gave the subsystem away
Cause[] causes     # those still possible, the likeliest first; empty if no single fault fits
int64 ended        # the step at which the alarm was cleared, or the fault had gone; 0 while it lasts
bool is_news       # it is the first, or differs much from the last one that was news
bool is_last       # no other will follow for this alarm
