package reply

import (
	"bytes"
	"errors"

	"github.com/toolgate/toolgate/toolrun"
)

// Stdout collects a tool's output, and stops a tool that writes too much.
type Stdout struct {
	// Stop is called when the output passes the limit.
	Stop     func()
	Bytes    []byte
	Overflow bool
}

func (s *Stdout) Write(p []byte) (int, error) {
	if s.Overflow = s.Overflow || len(s.Bytes)+len(p) > toolrun.MaxOutputBytes; s.Overflow {
		s.Stop()
		return 0, errors.New("too much output")
	}
	s.Bytes = append(s.Bytes, p...)
	return len(p), nil
}

// Stderr keeps the start of a tool's complaints, and drops the rest.
type Stderr struct {
	text []byte
	cut  bool
}

func (s *Stderr) Write(p []byte) (int, error) {
	const limit = 64 << 10
	n := min(len(p), limit-len(s.text))
	s.text, s.cut = append(s.text, p[:n]...), s.cut || n < len(p)
	return len(p), nil
}

// Bytes returns what was kept, without a word that was cut: it may be half a secret.
func (s *Stderr) Bytes() []byte {
	if s.cut {
		return s.text[:bytes.LastIndexAny(s.text, " \t\r\n")+1]
	}
	return s.text
}
