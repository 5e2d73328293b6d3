package clientproc

import "testing"

// Whatever a program calls itself, its parent and its start time are found.
func FuzzParseStat(f *testing.F) {
	for _, name := range []string{"node", "a) S 1 (b", "", "Code Helper\n"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		_, _ = parseStat(name)
		got, err := parseStat("7 (" + name + ") S 41 7 7 0 -1 4194304 90 0 0 0 0 0 0 0 20 0 1 0 123456 5750784 200\n")
		if want := (process{parent: 41, started: "123456", name: name}); err != nil || got != want {
			t.Errorf("got %+v, error %v", got, err)
		}
	})
}
