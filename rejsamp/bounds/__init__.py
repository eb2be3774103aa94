"""How low and how high is log f on these cells? By intervals, or by probing."""
