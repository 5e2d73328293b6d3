package storetest

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate/store"
)

const (
	jobVariable, locationVariable = "STORETEST_JOB", "STORETEST_LOCATION"

	processes, callers, callsEach, limit = 3, 8, 42, 100 // just over 1,000 calls
)

// Worker returns at once, unless this process is a child of [Backend.Run]. Then
// it does the child's job and exits.
func Worker(open Open) {
	job := map[string]func(store.Store) error{"race": race, "hang": hang}[os.Getenv(jobVariable)]
	if job == nil {
		return
	}
	_, _ = os.Stdin.Read(make([]byte, 1)) // the signal to start
	s, err := open(context.Background(), os.Getenv(locationVariable), store.Options{Timeout: time.Minute})
	if err == nil {
		err = errors.Join(job(s), s.Close())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

// race prints a line for each call that a shared limit admits.
func race(s store.Store) error {
	errFull := errors.New("over the limit")
	var wg sync.WaitGroup
	errs := make([]error, callers)
	for i := range callers {
		wg.Go(func() {
			for range callsEach {
				err := s.Update(context.Background(), []string{"calls"}, func(tx *store.Tx) error {
					if count(tx, "calls") >= limit {
						return errFull
					}
					add(tx, "calls")
					return nil
				})
				if err == nil {
					fmt.Println("admitted")
				} else if !errors.Is(err, errFull) {
					errs[i] = err
				}
			}
		})
	}
	wg.Wait()
	return errors.Join(errs...)
}

// hang commits one update, and stops in the middle of a second.
func hang(s store.Store) error {
	if err := Increment(context.Background(), s, "k"); err != nil {
		return err
	}
	return s.Update(context.Background(), []string{"k"}, func(tx *store.Tx) error {
		add(tx, "k")
		fmt.Println("holding")
		_, _ = io.Copy(io.Discard, os.Stdin)
		return errors.New("not killed")
	})
}

type child struct {
	*exec.Cmd
	stdin io.Writer
	lines *bufio.Scanner
}

func spawn(t *testing.T, job, location string) child {
	self, err := os.Executable()
	Check(t, err)
	cmd := exec.CommandContext(t.Context(), self)
	cmd.Env = append(os.Environ(), jobVariable+"="+job, locationVariable+"="+location)
	cmd.Stderr = os.Stderr
	stdin, err := cmd.StdinPipe()
	Check(t, err)
	stdout, err := cmd.StdoutPipe()
	Check(t, err)
	Check(t, cmd.Start())
	return child{cmd, stdin, bufio.NewScanner(stdout)}
}

func (c child) release(t *testing.T) {
	_, err := c.stdin.Write([]byte{0})
	Check(t, err)
}

// racingProcesses starts on an empty database, so the migrations race too.
func (b Backend) racingProcesses(t *testing.T) {
	location := b.Fresh(t)
	var children []child
	for range processes {
		children = append(children, spawn(t, "race", location))
	}
	for _, c := range children {
		c.release(t)
	}
	admitted := 0
	for _, c := range children {
		for c.lines.Scan() {
			admitted++
		}
		Check(t, c.Wait())
	}
	if stored := Count(t, b.Open.Must(t, location, store.Options{}), "calls"); admitted != limit || stored != limit {
		t.Errorf("admitted %d and counted %d under a limit of %d", admitted, stored, limit)
	}
}

func (b Backend) killedProcess(t *testing.T) {
	location := b.Fresh(t)
	c := spawn(t, "hang", location)
	c.release(t)
	if !c.lines.Scan() {
		t.Fatal("the child ended early:", c.Wait())
	}
	Check(t, c.Process.Kill())
	_ = c.Wait()
	if n := Count(t, b.Open.Must(t, location, store.Options{}), "k"); n != 1 {
		t.Errorf("the counter is %d, want only the committed update", n)
	}
}
