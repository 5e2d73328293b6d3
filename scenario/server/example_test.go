package server_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/toolgate/toolgate/scenario/server"
)

func Example() {
	config, err := server.ParseConfig([]byte(`providers = [{ name = "time", type = "builtin" }]`))
	if err != nil {
		log.Panic(err)
	}
	s, err := server.Open(context.Background(), config, server.Options{Log: io.Discard})
	if err != nil {
		log.Panic(err)
	}
	defer s.Close()
	listening := httptest.NewServer(s.Handler())
	defer listening.Close()

	resp, err := http.Post(listening.URL+"/rpc", "application/json",
		strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"providers_list","arguments":{}}}`))
	if err != nil {
		log.Panic(err)
	}
	defer resp.Body.Close()
	reply, _ := io.ReadAll(resp.Body)
	fmt.Println(string(reply))
	// Output:
	// {"id":1,"jsonrpc":"2.0","result":{"content":[{"json":{"providers":[{"provider_id":"time","transport":"builtin","checks":["after","before","now"]}]},"type":"json"}]}}
}
