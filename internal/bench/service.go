package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/service"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/storeurl"
)

const serviceToken = "bench"

func serviceRows() []row {
	const against = "two bare HTTP round trips"
	inMemory := func(string) (string, toolgate.Options) { return "memory:", toolgate.Options{} }
	onDisk := func(dir string) (string, toolgate.Options) {
		return "sqlite:" + filepath.Join(dir, "state.db"), toolgate.Options{Dir: filepath.Join(dir, "evidence")}
	}
	return []row{
		{name: "Service, in memory: time added to a call and its ending", against: against, measure: func() timing { return serviceAdds(inMemory) }},
		{name: "Service, on SQLite with synced evidence: time added to a call and its ending", against: against, measure: func() timing { return serviceAdds(onDisk) }},
	}
}

// serviceAdds compares the service with a handler that reads the same requests, and
// gives a fixed answer. setup returns the store's URL and the Guard's options.
func serviceAdds(setup func(dir string) (string, toolgate.Options)) timing {
	dir := must(os.MkdirTemp("", "toolgate-bench-"))
	defer os.RemoveAll(dir)
	policy := filepath.Join(dir, "policy.yaml")
	check(os.WriteFile(policy, policyText(10), 0o600))
	check(os.Chtimes(policy, time.Time{}, time.Now().Add(-time.Minute))) // a file that was only just written is read for each call

	url, opts := setup(dir)
	opts.Store = must(storeurl.Open(ctx, url, store.Options{}))
	defer opts.Store.Close()
	guard := guardOf(policyOf(10), opts)
	defer guard.Close()
	s := must(service.New(guard, service.Options{PolicyFile: policy}))
	defer s.Close()

	governed := httptest.NewServer(must(s.Handler(service.Tokens{Agent: serviceToken})))
	defer governed.Close()
	fixed := fmt.Appendf(nil, `{"id":"X","verdict":"allow","args":%s}`, callArgs)
	bare := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		must(io.ReadAll(r.Body))
		must(w.Write(fixed))
	}))
	defer bare.Close()

	both := compare(callAndEnd(governed), callAndEnd(bare))
	return timing{ours: both.ours - both.other, other: both.other}
}

func callAndEnd(server *httptest.Server) func() {
	post := func(path string, body []byte) []byte {
		request := must(http.NewRequest(http.MethodPost, server.URL+path, bytes.NewReader(body)))
		request.Header.Set("Authorization", "Bearer "+serviceToken)
		request.Header.Set("Content-Type", "application/json")
		answer, err := server.Client().Do(request)
		check(err)
		defer answer.Body.Close()
		expect(answer.StatusCode == http.StatusOK, "the service")
		return must(io.ReadAll(answer.Body))
	}
	call := fmt.Appendf(nil, `{"tool":%q,"args":%s}`, lastTool(10), callArgs)
	return func() {
		var permit struct{ ID string }
		check(json.Unmarshal(post("/v1/calls", call), &permit))
		post("/v1/calls/"+permit.ID+"/end", []byte(`{"result":{"written":true}}`))
	}
}
