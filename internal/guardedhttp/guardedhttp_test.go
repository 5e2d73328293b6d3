package guardedhttp

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate/canon"
)

var errNoNetwork = errors.New("the fake network connects to nothing")

// fakeNet resolves every name to addrs, notes each dial and sends no packet.
type fakeNet struct {
	addrs  []string
	mu     sync.Mutex
	dialed []string
}

func (f *fakeNet) LookupNetIP(context.Context, string, string) (found []netip.Addr, _ error) {
	for _, a := range f.addrs {
		found = append(found, netip.MustParseAddr(a))
	}
	return found, nil
}

func (f *fakeNet) client(o Options) *Client {
	o.Resolver, o.Dial = f, func(_ context.Context, _, address string) (net.Conn, error) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.dialed = append(f.dialed, address)
		return nil, errNoNetwork
	}
	return New(o)
}

func get(t *testing.T, c *Client, target string) (Reply, error) {
	t.Helper()
	t.Cleanup(c.Close)
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, target, nil)
	if err != nil {
		t.Fatal(err)
	}
	return c.Do(req)
}

func TestAddressesAsLiteralsAndBehindNames(t *testing.T) {
	for kind, addrs := range map[class][]string{
		public:    {"203.0.113.7", "2001:db8::7", "64:ff9b::203.0.113.7"},
		loopback:  {"127.0.0.1", "127.9.9.9", "::1", "::ffff:127.0.0.1"},
		private:   {"10.0.0.1", "172.16.0.1", "192.168.1.1", "100.64.0.1", "fd12::1", "2002:a00:1::", "::ffff:10.0.0.1"},
		linkLocal: {"169.254.1.1", "fe80::1", "fe80::1%eth0"},
		metadata:  {"169.254.169.254", "fd00:ec2::254", "fd00:ec2::254%eth0", "100.100.100.200", "64:ff9b::169.254.169.254"},
		reserved:  {"0.0.0.0", "0.1.2.3", "::", "::127.0.0.1", "224.0.0.1", "255.255.255.255", "ff02::1"},
	} {
		for _, addr := range addrs {
			literal := (&url.URL{Scheme: "https", Host: net.JoinHostPort(addr, "443")}).String()
			for _, target := range []string{literal, "https://tool.test"} {
				for _, o := range []Options{{}, {AllowLoopback: true}, {AllowPrivate: true}} {
					f := &fakeNet{addrs: []string{addr}}
					_, err := get(t, f.client(o), target)
					if kind == public || kind == loopback && o.AllowLoopback || kind == private && o.AllowPrivate {
						if !errors.Is(err, errNoNetwork) {
							t.Errorf("%s at %s with %+v: %v, want a dial", target, addr, o, err)
						}
					} else if !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), string(kind)) || f.dialed != nil {
						t.Errorf("%s at %s with %+v: %v after dialing %v, want a refusal as %s", target, addr, o, err, f.dialed, kind)
					}
				}
			}
		}
	}
}

func TestOneBadAddressRefusesTheName(t *testing.T) {
	f := &fakeNet{addrs: []string{"203.0.113.7", "10.0.0.1"}}
	if _, err := get(t, f.client(Options{}), "https://tool.test"); !errors.Is(err, ErrRefused) || f.dialed != nil {
		t.Errorf("%v after dialing %v", err, f.dialed)
	}
}

func TestDialsEachJudgedAddressAndNoProxy(t *testing.T) {
	t.Setenv("HTTPS_PROXY", "http://proxy.test:3128")
	f := &fakeNet{addrs: []string{"203.0.113.7", "2001:db8::7"}}
	_, err := get(t, f.client(Options{}), "https://tool.test/?key=hush")
	if slices.Sort(f.dialed); !slices.Equal(f.dialed, []string{"203.0.113.7:443", "[2001:db8::7]:443"}) {
		t.Errorf("dialed %v", f.dialed)
	}
	if !errors.Is(err, errNoNetwork) || strings.Contains(err.Error(), "hush") {
		t.Errorf("the error is %v", err)
	}
}

func TestADeadAddressDoesNotHoldUpTheNext(t *testing.T) {
	s := httptest.NewServer(http.NotFoundHandler())
	defer s.Close()
	c := New(Options{AllowHTTP: true, Resolver: &fakeNet{addrs: []string{"203.0.113.1", "203.0.113.2"}},
		Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
			if address == "203.0.113.1:80" {
				<-ctx.Done()
				return nil, ctx.Err()
			}
			return net.Dial(network, s.Listener.Addr().String())
		}})
	if reply, err := get(t, c, "http://tool.test"); err != nil || reply.Status != http.StatusNotFound {
		t.Errorf("%d, %v", reply.Status, err)
	}
}

func TestSchemesAndHosts(t *testing.T) {
	for target, want := range map[string]error{
		"https://Tool.Test.:8443": errNoNetwork, "http://tool.test": ErrRefused, "file:///notes": ErrRefused,
		"https://other.test": ErrRefused, "https://tool.test@other.test": ErrRefused, "https:///path": ErrRefused,
	} {
		f := &fakeNet{addrs: []string{"203.0.113.7"}}
		if _, err := get(t, f.client(Options{Hosts: []string{"tool.test"}}), target); !errors.Is(err, want) {
			t.Errorf("%s: %v, want %v", target, err, want)
		}
	}
}

func TestAddressesInOddForms(t *testing.T) {
	for host, want := range map[string]error{
		"10.1": ErrRefused, "167772161": ErrRefused, "0xA000001": ErrRefused, "012.0.0.1": ErrRefused, "10.0.0.1.": ErrRefused,
		"10.0.0.1.test": nil, "0xygen": nil, "123456789012": nil,
	} {
		if err := New(Options{}).Check(&url.URL{Scheme: "https", Host: host}); !errors.Is(err, want) {
			t.Errorf("%s: %v, want %v", host, err, want)
		}
	}
}

func TestASwitchOfProtocolEndsTheRequest(t *testing.T) {
	closed := make(chan error, 1)
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		conn, _, err := http.NewResponseController(w).Hijack()
		if err == nil {
			defer conn.Close()
			fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: other\r\n\r\n")
			_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
			_, err = io.ReadAll(conn)
		}
		closed <- err
	}))
	defer s.Close()
	if _, err := get(t, New(Options{AllowHTTP: true, AllowLoopback: true}), s.URL); err == nil {
		t.Error("the reply was taken")
	}
	if err := <-closed; err != nil {
		t.Errorf("the client kept the connection: %v", err)
	}
}

func TestRedirectIsNotFollowed(t *testing.T) {
	var arrived atomic.Bool
	second := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { arrived.Store(true) }))
	defer second.Close()
	first := httptest.NewServer(http.RedirectHandler(second.URL, http.StatusTemporaryRedirect))
	defer first.Close()
	c := New(Options{AllowHTTP: true, AllowLoopback: true})
	reply, err := get(t, c, first.URL)
	resp, stdErr := c.HTTP().Get(first.URL)
	if err != nil || stdErr != nil {
		t.Fatal(err, stdErr)
	}
	resp.Body.Close()
	if reply.Status != http.StatusTemporaryRedirect || resp.StatusCode != reply.Status || arrived.Load() {
		t.Errorf("statuses %d and %d, arrived %t", reply.Status, resp.StatusCode, arrived.Load())
	}
}

func TestBodyIsBoundedAfterDecompression(t *testing.T) {
	const size = 100_000
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		z := gzip.NewWriter(w)
		fmt.Fprint(z, strings.Repeat("x", size))
		z.Close()
	}))
	defer s.Close()
	for limit, want := range map[int64]error{size: nil, size - 1: ErrTooLarge, 1: canon.ErrLimit} {
		reply, err := get(t, New(Options{AllowHTTP: true, AllowLoopback: true, MaxBytes: limit}), s.URL)
		if !errors.Is(err, want) || int64(len(reply.Body)) != limit || reply.Status != http.StatusOK {
			t.Errorf("limit %d: status %d, %d bytes, %v", limit, reply.Status, len(reply.Body), err)
		}
	}
}

func ExampleClient_Check() {
	u, _ := url.Parse("https://10.0.0.8/report")
	fmt.Println(New(Options{}).Check(u))
	// Output: destination refused: 10.0.0.8 is a private address
}
