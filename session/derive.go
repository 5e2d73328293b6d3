package session

type deriver struct{}

func (d *deriver) request(*Log, string, int) {}
func (d *deriver) wait() error               { return nil }
