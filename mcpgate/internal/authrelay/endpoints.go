package authrelay

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/oauthmeta"
)

const (
	maxBytes = 1 << 20
	patience = 30 * time.Second
)

// register registers a client with redirect URIs that come back by the relay.
func (rl *Relay) register(w http.ResponseWriter, r *http.Request, found *finding) {
	var client oauthmeta.Document
	if json.NewDecoder(io.LimitReader(r.Body, maxBytes)).Decode(&client) != nil || client == nil {
		refuse(w, http.StatusBadRequest, "want a JSON object")
		return
	}
	own := client.Texts("redirect_uris")
	var detours []string
	for _, uri := range own {
		detour, _ := detourFor(r, uri)
		detours = append(detours, detour)
	}
	client.SetTexts("redirect_uris", detours...)
	body, _ := json.Marshal(client) // it has just been decoded
	rl.forward(w, r, found.issuer.Text("registration_endpoint"), body, func(answer oauthmeta.Document) {
		if answer["redirect_uris"] != nil {
			answer.SetTexts("redirect_uris", own...)
		}
	})
}

// authorize sends the user's browser on to the authorization server.
func (rl *Relay) authorize(w http.ResponseWriter, r *http.Request, found *finding) {
	endpoint := found.issuer.Text("authorization_endpoint")
	next, err := url.Parse(endpoint)
	if err != nil || !rl.finder.MayVisit(endpoint) {
		refuse(w, http.StatusBadGateway, "the authorization server's endpoint is not an HTTPS URL")
		return
	}
	params := r.URL.Query()
	port := rewrite(r, params, found)
	if found.namesItself() {
		params.Set("state", port+"."+params.Get("state"))
		rl.log.Info("a client signs in; if it was registered by hand, add this to its redirect URIs", "uri", params.Get("redirect_uri"))
	}
	redirect(w, r, next, params)
}

// comeBack hands the authorization server's answer to the client, under the relay's name.
func comeBack(w http.ResponseWriter, r *http.Request, found *finding) {
	params := r.URL.Query()
	if !found.namesItself() || params.Get("iss") != found.issuer.Text("issuer") {
		refuse(w, http.StatusBadRequest, "the answer is not from the server's authorization server")
		return
	}
	port, state, _ := strings.Cut(params.Get("state"), ".")
	next := clientURI(strings.TrimPrefix(r.URL.Path, returnPath), port)
	if next == nil {
		refuse(w, http.StatusBadRequest, "the answer names no client")
		return
	}
	params.Set("iss", originOf(r))
	params.Set("state", state)
	redirect(w, r, next, params)
}

func (rl *Relay) token(w http.ResponseWriter, r *http.Request, found *finding) {
	if r.Method != http.MethodPost || r.ParseForm() != nil {
		refuse(w, http.StatusBadRequest, "want a form, by POST")
		return
	}
	rewrite(r, r.PostForm, found)
	rl.forward(w, r, found.issuer.Text("token_endpoint"), []byte(r.PostForm.Encode()), func(oauthmeta.Document) {})
}

// rewrite puts a client's parameters in the authorization server's terms. It returns
// the port that it took out of the redirect URI, if any.
func rewrite(r *http.Request, params url.Values, found *finding) (port string) {
	params.Del("resource")
	if found.resource != nil {
		params.Set("resource", found.resource.Text("resource"))
	}
	if !found.namesItself() || !params.Has("redirect_uri") {
		return ""
	}
	detour, port := detourFor(r, params.Get("redirect_uri"))
	params.Set("redirect_uri", detour)
	return port
}

// detourFor returns a URI of the relay's that holds a client's, so the authorization
// server still checks that one against the registration. A loopback port may change
// between sign-ins (RFC 8252), so it is returned apart.
func detourFor(r *http.Request, uri string) (detour, port string) {
	u, err := url.Parse(uri)
	if err == nil && oauthmeta.IsLoopback(u) {
		port = u.Port()
		u.Host = strings.TrimSuffix(u.Host, ":"+port)
		uri = u.String()
	}
	return originOf(r) + returnPath + base64.RawURLEncoding.EncodeToString([]byte(uri)), port
}

// clientURI undoes detourFor, or returns nil.
func clientURI(encoded, port string) *url.URL {
	uri, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil {
		return nil
	}
	u, err := url.Parse(string(uri))
	if err != nil || !u.IsAbs() {
		return nil
	}
	if _, err := strconv.ParseUint(port, 10, 16); err == nil && oauthmeta.IsLoopback(u) {
		u.Host = net.JoinHostPort(u.Hostname(), port)
	}
	return u
}

func redirect(w http.ResponseWriter, r *http.Request, to *url.URL, params url.Values) {
	maps.Copy(params, to.Query())
	to.RawQuery = params.Encode()
	w.Header().Set("Cache-Control", "no-store")
	http.Redirect(w, r, to.String(), http.StatusFound)
}

// forward posts a body with the client's credentials, and passes the answer on once
// amend has seen it.
func (rl *Relay) forward(w http.ResponseWriter, r *http.Request, endpoint string, body []byte, amend func(oauthmeta.Document)) {
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, endpoint, bytes.NewReader(body))
	if err != nil || !rl.finder.MayVisit(endpoint) {
		refuse(w, http.StatusBadGateway, "the authorization server's endpoint is not an HTTPS URL")
		return
	}
	req.Header.Set("Accept", "application/json")
	req.Header["Content-Type"] = r.Header["Content-Type"]
	req.Header["Authorization"] = r.Header["Authorization"]
	resp, err := rl.finder.Transport.RoundTrip(req)
	if err != nil {
		refuse(w, http.StatusBadGateway, "the authorization server could not be reached")
		return
	}
	defer resp.Body.Close()
	var answer oauthmeta.Document
	if json.NewDecoder(io.LimitReader(resp.Body, maxBytes)).Decode(&answer) != nil {
		refuse(w, http.StatusBadGateway, "the authorization server answered with status "+strconv.Itoa(resp.StatusCode)+" and no JSON")
		return
	}
	amend(answer)
	writeJSON(w, resp.StatusCode, answer)
}
