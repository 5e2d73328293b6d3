package gate

import "slices"

// Join returns a switch with the stops of both, for a host that keeps some in a
// file and some in a store.
func (k *KillSwitch) Join(other *KillSwitch) *KillSwitch {
	return &KillSwitch{
		stops:       slices.Concat(k.stops, other.stops),
		unclear:     slices.Concat(k.unclear, other.unclear),
		unavailable: k.unavailable || other.unavailable,
	}
}

// IsEmpty reports whether the switch was read, and has no stop, in force or not.
func (k *KillSwitch) IsEmpty() bool { return len(k.stops) == 0 && !k.unavailable }
