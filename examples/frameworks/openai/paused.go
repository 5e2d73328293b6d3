package main

import (
	"encoding/json"
	"net/url"
	"os"
	"path/filepath"
)

// An outcome is the agent's reply, unless the run has paused for a person.
type outcome struct {
	reply  string
	paused bool
}

func (o outcome) String() string {
	if o.paused {
		return "(paused for approval)"
	}
	return o.reply
}

// A folder keeps paused conversations, one file for each session.
type folder string

func (f folder) path(session string) string {
	return filepath.Join(string(f), url.QueryEscape(session)+".paused")
}

func (f folder) save(session string, conversation any) error {
	text, err := json.Marshal(conversation)
	if err != nil {
		return err
	}
	return os.WriteFile(f.path(session), text, 0o600)
}

func (f folder) load(session string, conversation any) error {
	text, err := os.ReadFile(f.path(session))
	if err != nil {
		return err
	}
	return json.Unmarshal(text, conversation)
}

// settle forgets a conversation that was resumed and has come to its reply.
func (f folder) settle(session string, got outcome, err error) (outcome, error) {
	if err != nil || got.paused {
		return got, err
	}
	return got, os.Remove(f.path(session))
}
