// Package toolprobe is the tool that the conformance suite calls. Its input tells
// it what to do, so one stateless program serves every case on every backend.
package toolprobe

import (
	"context"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

// An Action is something that the probe can do.
type Action string

// The actions. What the probe reports of its credential or its wire is in
// hexadecimal, which redaction leaves alone.
const (
	Print      Action = "print"      // answer Text as it is, with the HTTP status N
	Fail       Action = "fail"       // answer Status and Error in the wire's envelope
	Crash      Action = "crash"      // fail outside the contract, with Text
	Sleep      Action = "sleep"      // for N milliseconds
	Spin       Action = "spin"       // use the processor until stopped
	Flood      Action = "flood"      // answer N bytes
	Credential Action = "credential" // report the credential
	Wire       Action = "wire"       // report what was received
	Leak       Action = "leak"       // give the secret away in Text: result, error or crash
	Drop       Action = "drop"       // close the connection
	Panic      Action = "panic"
	Count      Action = "count"    // report how many calls this memory has seen
	Allocate   Action = "allocate" // N mebibytes
	Peek       Action = "peek"     // report whether the file Text, or the variable Marker, is there
	Hoard      Action = "hoard"    // report how often, up to N, the file Text can be open at once
	Confined   Action = "confined" // report the user, the capabilities, the root's mount and the limits
	Dial       Action = "dial"     // report whether the address Text can be reached, or there is a network beyond loopback
)

// Marker is the name of a variable that the suite looks for.
const Marker = "TOOLGATE_PROBE_MARKER"

// An Order is the probe's input. Any other input is echoed.
type Order struct {
	Do     Action          `json:"probe"`
	Text   string          `json:"text,omitempty"`
	N      int             `json:"n,omitzero"`
	Status string          `json:"status,omitempty"`
	Error  json.RawMessage `json:"error,omitempty"`
}

func (o Order) String() string {
	text, _ := json.Marshal(o) // Error is the suite's own JSON
	return string(text)
}

// A Call is what the probe received.
type Call struct {
	Input string
	// Credential is a header, as "Name: value".
	Credential string
	// Wire is the whole request.
	Wire string
}

// An Answer is what a host of the probe is to do for it. Do is Print, Fail, Crash
// or Drop, or empty for a success whose result is Text.
type Answer = Order

var calls atomic.Int64

// Run carries out the order in a call's input.
func Run(ctx context.Context, c Call) Answer {
	var o Order
	if json.Unmarshal([]byte(c.Input), &o) != nil || o.Do == "" {
		return Answer{Text: c.Input}
	}
	switch o.Do {
	case Print, Fail, Crash, Drop:
		return o
	case Sleep:
		select {
		case <-time.After(time.Duration(o.N) * time.Millisecond):
		case <-ctx.Done():
		}
		return Answer{Text: "awake"}
	case Spin:
		turns := 0
		for ctx.Err() == nil {
			turns++
		}
		return Answer{Text: strconv.Itoa(turns)}
	case Flood:
		return Answer{Text: strings.Repeat("x", o.N)}
	case Credential:
		return Answer{Text: hex.EncodeToString([]byte(c.Credential))}
	case Wire:
		return Answer{Text: hex.EncodeToString([]byte(c.Wire))}
	case Leak:
		return leak(o.Text, c.Credential[strings.LastIndex(c.Credential, " ")+1:])
	case Panic:
		panic("the probe was told to panic")
	case Count:
		return Answer{Text: strconv.FormatInt(calls.Add(1), 10)}
	}
	return Answer{Text: observe(o)}
}

// leak spells a secret in several ways, the last across the 400th byte.
func leak(where, secret string) Answer {
	text := secret + ` {"k":"` + secret + `"} ` + base64.StdEncoding.EncodeToString([]byte(secret)) + " "
	text += strings.Repeat(".", max(400-len(secret)/2-len(text), 0)) + secret
	switch where {
	case "crash":
		return Answer{Do: Crash, Text: text}
	case "error":
		e, _ := json.Marshal(map[string]any{"message": text, "details": map[string]string{"seen": text, secret: "key"}})
		return Answer{Do: Fail, Status: "error", Error: e}
	}
	return Answer{Text: text}
}

// Envelope returns an answer as a v1 response, under a request id of its own.
func Envelope(a Answer) []byte {
	return envelope(a, map[string]any{"tool_contract_version": "v1", "request_id": "the-tool's-own", "output": map[string]string{"result": a.Text}})
}

// ModuleResponse returns an answer as a wasm module gives it.
func ModuleResponse(a Answer) []byte {
	return envelope(a, map[string]any{"contract_version": "v1", "request_id": "the-tool's-own", "output": a.Text})
}

func envelope(a Answer, members map[string]any) []byte {
	if members["status"] = "ok"; a.Do == Fail {
		members["status"] = a.Status
	}
	if a.Error != nil {
		members["error"] = a.Error
	}
	text, _ := json.Marshal(members) // Error was decoded as JSON
	return text
}
