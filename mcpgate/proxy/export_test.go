package proxy

// See is how a proxy holds a listing against the pins.
func (p *Pins) See(tools ...Tool) ([]Change, error) { return p.see(tools...) }
