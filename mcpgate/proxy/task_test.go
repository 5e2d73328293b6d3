package proxy_test

import (
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/mcpgate/proxy"
	"github.com/toolgate/toolgate/session"
)

const (
	askForTask  = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"check","task":{}}}`
	takeTask    = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"check","_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{"extensions":{"io.modelcontextprotocol/tasks":{}}}}}}`
	taskBegun   = `{"task":{"taskId":"t1","status":"working"}}`
	taskOffered = `{"resultType":"task","taskId":"t1","status":"working"}`
	getTask     = `{"jsonrpc":"2.0","id":2,"method":"tasks/get","params":{"taskId":"t1"}}`
	fetchResult = `{"jsonrpc":"2.0","id":3,"method":"tasks/result","params":{"taskId":"t1"}}`

	redactsEveryPin = `{default_verdict: allow, result: {redact: {patterns: ['pin \d+']}}}`
)

func TestATaskIsRecordedAsItEnds(t *testing.T) {
	completed := result(2, `{"taskId":"t1","status":"completed"}`)
	for name, c := range map[string]struct {
		talk []string // the client's and the server's lines, in turn
		want session.Ending
	}{
		"working":          {[]string{askForTask, result(1, taskBegun), getTask, result(2, `{"taskId":"t1","status":"working"}`)}, ""},
		"another task":     {[]string{askForTask, result(1, taskBegun), getTask, result(2, `{"taskId":"t2","status":"failed"}`)}, ""},
		"unannounced":      {[]string{call(1, "check", `{}`), result(1, taskOffered)}, ""},
		"no task":          {[]string{askForTask, result(1, `{"content":[]}`)}, session.Succeeded},
		"failed":           {[]string{askForTask, result(1, taskBegun), getTask, result(2, `{"taskId":"t1","status":"failed"}`)}, session.Failed},
		"failed at once":   {[]string{askForTask, result(1, `{"task":{"taskId":"t1","status":"failed"}}`)}, session.Failed},
		"notified":         {[]string{askForTask, result(1, taskBegun), getTask, `{"jsonrpc":"2.0","method":"notifications/tasks/status","params":{"taskId":"t1","status":"cancelled"}}`}, session.Failed},
		"never fetched":    {[]string{askForTask, result(1, taskBegun), getTask, completed}, session.Succeeded},
		"fetched":          {[]string{askForTask, result(1, taskBegun), fetchResult, result(3, `{"content":[]}`)}, session.Succeeded},
		"isError":          {[]string{askForTask, result(1, taskBegun), getTask, completed, fetchResult, result(3, `{"isError":true}`)}, session.Failed},
		"error":            {[]string{askForTask, result(1, taskBegun), fetchResult, `{"jsonrpc":"2.0","id":3,"error":{"code":1,"message":"no"}}`}, session.Failed},
		"inline":           {[]string{takeTask, result(1, taskOffered), getTask, result(2, `{"taskId":"t1","status":"completed","result":{"content":[]}}`)}, session.Succeeded},
		"inline, isError":  {[]string{takeTask, result(1, taskOffered), getTask, result(2, `{"taskId":"t1","status":"completed","result":{"isError":true}}`)}, session.Failed},
		"inline, an error": {[]string{takeTask, result(1, taskOffered), getTask, result(2, `{"taskId":"t1","status":"failed","error":{"code":1}}`)}, session.Failed},
	} {
		t.Run(name, func(t *testing.T) {
			key, _ := testkit.Key(1)
			dir := t.TempDir()
			guard := newGuard(t, allowAll, toolgate.Options{Signer: key, Dir: dir, NoSync: true})
			w := relay(t, guard, proxy.Options{})
			for i := 0; i < len(c.talk); i += 2 {
				w.client.tell(w.server, c.talk[i])
				w.server.tell(w.client, c.talk[i+1])
			}
			check(t, w.server.out.Close())
			check(t, receive(t, w.ended))
			var got session.Ending
			if ending := recordedCalls(t, guard, dir)[0].Result; ending != nil {
				got = ending.Status
			}
			if got != c.want {
				t.Errorf("the ending is %q, want %q", got, c.want)
			}
		})
	}
}

func TestATaskCountsForItsSessionOnceItHasSucceeded(t *testing.T) {
	w := withExpressions(t, deploysAfterACheck)
	w.client.tell(w.server, askForTask)
	w.server.tell(w.client, result(1, taskBegun))
	w.refused("deploy", `{}`, "requirement_not_met")
	w.client.tell(w.server, fetchResult)
	w.server.tell(w.client, result(3, `{"content":[]}`))
	w.roundTrip("deploy", `{}`)
}

func TestARefusedTaskGetsAnError(t *testing.T) {
	w := simple(t, onlyRead)
	w.client.say(askForTask)
	w.client.hear(`"id":1,"error"`, "default_block")
	w.client.say(takeTask) // which may be answered as any call is
	w.client.hear(`"id":1,"result"`, `"isError":true`)
}

func TestTheResultOfATaskIsRedactedEachTime(t *testing.T) {
	wantRedacted := func(heard string) {
		t.Helper()
		if !strings.Contains(heard, "[REDACTED]") || strings.Contains(heard, "1234") {
			t.Errorf("the client got %s", heard)
		}
	}
	w := simple(t, redactsEveryPin)
	w.client.tell(w.server, askForTask)
	w.server.tell(w.client, result(1, taskBegun))
	for range 2 {
		w.client.tell(w.server, fetchResult)
		w.server.say(result(3, withPin))
		wantRedacted(w.client.hear(`"id":3`))
	}
	w.client.tell(w.server, takeTask)
	w.server.tell(w.client, result(1, taskOffered))
	state := `{"taskId":"t1","status":"completed","result":` + withPin + `}`
	w.server.say(`{"jsonrpc":"2.0","method":"notifications/tasks","params":` + state + `}`)
	wantRedacted(w.client.hear("notifications/tasks"))
	w.server.say(result(2, state))
	wantRedacted(w.client.hear(`"status":"completed"`))

	h, u := fronted(t, redactsEveryPin, proxy.Options{}, proxy.HTTPOptions{})
	u.says("application/json", result(1, taskBegun))
	contains(t, post(h, askForTask).Body.String(), taskBegun)
	u.says("application/json", result(3, withPin))
	wantRedacted(post(h, fetchResult).Body.String())
}
