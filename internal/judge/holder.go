package judge

// A Holder lets this module's own ways in look at a call without deciding it. The
// Guard embeds one under a private name.
type Holder struct{ judge *Judge }

// Hold returns the Holder of a Judge.
func Hold(jd *Judge) Holder { return Holder{jd} }

func (h Holder) held() *Judge { return h.judge }

// Of returns the Judge of a toolgate.Guard.
func Of(guard interface{ held() *Judge }) *Judge { return guard.held() }
