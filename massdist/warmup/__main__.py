from massdist.warmup import ensure_compiled

ensure_compiled(lambda: print("Compiling massdist's kernels, once for this machine..."))
