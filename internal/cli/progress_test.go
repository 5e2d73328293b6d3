package cli

import (
	"strings"
	"testing"
	"time"
)

func TestProgressWaitsAndThenWipesItsLine(t *testing.T) {
	var terminal strings.Builder
	var now time.Time
	line := &progressLine{to: &terminal, label: "a.zip", now: func() time.Time { return now }}
	line.update(1<<20, 4<<20)
	line.wipe()
	if terminal.Len() > 0 {
		t.Errorf("a quick verification drew %q", terminal.String())
	}
	now = now.Add(progressEvery)
	line.update(2<<20, 4<<20)
	line.update(3<<20, 4<<20)
	line.wipe()
	const drawn = "verifying a.zip: 50% of 4 MiB"
	if want := "\r" + drawn + "\r" + strings.Repeat(" ", len(drawn)) + "\r"; terminal.String() != want {
		t.Errorf("drew %q", terminal.String())
	}
}
