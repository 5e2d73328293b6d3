package toolprobe

// reach has nothing to try: WASI preview 1 cannot open a connection.
func reach(string) bool { return false }
