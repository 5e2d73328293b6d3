// Command bench prints toolgate's speed table. Every figure is a ratio of two
// things timed in turn in one run, so that the machine cancels out.
//
//	go run -C internal/bench . [-only TEXT] [-except TEXT] [-cpuprofile FILE]
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
	"time"
)

// A row is one line of the table.
type row struct {
	name string
	// against names what it is compared with.
	against string
	// The ratio of ours to that must be at most atMost, or its inverse at least
	// atLeast. With neither, the row only informs.
	atMost, atLeast float64
	measure         func() timing
}

// A timing is the cost of one operation of each side.
type timing struct {
	ours, other time.Duration
	note        string
}

// trial runs every row at a small size and judges none, to show that the table still works.
var trial = os.Getenv("TOOLGATE_BENCH_TRIAL") != ""

// sized returns a count or a time, cut down in a trial.
func sized[N int | time.Duration](n N) N {
	if trial {
		return max(n/200, 1)
	}
	return n
}

func rows() []row {
	return slices.Concat(
		gateRows(),
		commandRows(),
		hookRows(),
		toolRows(),
		stateRows(),
		conditionRows(),
		redactRows(),
		recordingRows(),
		fleetRows(),
		searchRows(),
		proofRows(),
		verifyRows(),
		scenarioRows(),
		proxyRows(),
		serviceRows(),
	)
}

func main() {
	only := flag.String("only", "", "run the rows whose name holds this `text`")
	except := flag.String("except", "", "leave out the rows whose name holds this `text`")
	profile := flag.String("cpuprofile", "", "write a CPU profile to this `file`")
	flag.Parse()
	if *profile != "" {
		check(pprof.StartCPUProfile(must(os.Create(*profile))))
	}
	fmt.Printf("%s %s/%s, %d cores\n\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
	fmt.Println("| Measure | Ours | Against | Its cost | Ratio | Target |\n|---|---|---|---|---|---|")
	missed := 0
	for _, r := range rows() {
		leftOut := *except != "" && strings.Contains(r.name, *except)
		if leftOut || !strings.Contains(r.name, *only) {
			continue
		}
		if !r.print(r.measure()) {
			missed++
		}
	}
	pprof.StopCPUProfile()
	if missed > 0 && !trial {
		log.Fatalf("%d targets missed", missed)
	}
}

func (r row) print(t timing) (met bool) {
	ratio, target, met := float64(t.ours)/float64(t.other), "", true
	shown := fmt.Sprintf("%.2f", ratio)
	switch {
	case r.atMost > 0:
		target, met = fmt.Sprintf("at most %g", r.atMost), ratio <= r.atMost
	case r.atLeast > 0:
		shown, target, met = fmt.Sprintf("%.1f × as fast", 1/ratio), fmt.Sprintf("at least %g", r.atLeast), 1/ratio >= r.atLeast
	}
	if !met {
		target += ": MISSED"
	}
	if t.note != "" {
		shown += "; " + t.note
	}
	fmt.Printf("| %s | %s | %s | %s | %s | %s |\n", r.name, brief(t.ours), r.against, brief(t.other), shown, target)
	return met
}

// brief rounds to three digits.
func brief(d time.Duration) time.Duration {
	unit := time.Duration(1)
	for d/unit >= 1000 {
		unit *= 10
	}
	return d.Round(unit)
}

// compare times two operations in alternating batches, and returns the median
// batch of each. A batch is long enough to pay for its own garbage.
func compare(ours, other func()) timing {
	batch, budget, leastRounds := sized(20*time.Millisecond), sized(2*time.Second), sized(5)
	timeOf := func(op func(), n int) time.Duration {
		start := time.Now()
		for range n {
			op()
		}
		return time.Since(start)
	}
	sizeOf := func(op func()) int {
		n := 1
		for timeOf(op, n) < batch {
			n *= 2
		}
		return n
	}
	runtime.GC()
	n, m := sizeOf(ours), sizeOf(other)
	var a, b []time.Duration
	for start := time.Now(); len(a) < leastRounds || time.Since(start) < budget; {
		a, b = append(a, timeOf(ours, n)), append(b, timeOf(other, m))
	}
	return timing{ours: median(a) / time.Duration(n), other: median(b) / time.Duration(m)}
}

func median(times []time.Duration) time.Duration {
	slices.Sort(times)
	return times[len(times)/2]
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// expect stops the run if an operation gave a wrong answer, which would make its time worthless.
func expect(ok bool, what string) {
	if !ok {
		log.Fatalf("wrong answer from %s", what)
	}
}
