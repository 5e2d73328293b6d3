package servecmd

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/cli"
)

// A server is a listener that does not answer yet.
type server struct {
	listener net.Listener
	// url is how a client on this machine reaches it.
	url     string
	timeout time.Duration
	log     *slog.Logger
}

func (c *config) newServer() (*server, error) {
	s := &server{timeout: c.service.Timeout, log: c.service.Logger}
	var secure *tls.Config
	if c.tlsCert != "" {
		pair := &keyPair{certFile: c.tlsCert, keyFile: c.tlsKey, log: s.log}
		if err := pair.load(); err != nil {
			return nil, err
		}
		secure = &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: pair.certificate}
	}

	listener, err := net.Listen("tcp", withHost(c.listen))
	if err != nil {
		const hint = "give --listen an address that is free, such as 127.0.0.1:8751"
		return nil, &cli.Failure{Exit: cli.ExitInvalid, Err: err, Hint: hint}
	}
	addr := listener.Addr().(*net.TCPAddr)
	host := addr.String()
	if addr.IP.IsUnspecified() {
		host = net.JoinHostPort("127.0.0.1", strconv.Itoa(addr.Port))
	}
	if secure != nil {
		s.listener = tls.NewListener(listener, secure)
		s.url = "https://" + host
		return s, nil
	}
	if !addr.IP.IsLoopback() {
		s.log.Warn("other machines can reach this address, and tokens cross the network in the clear; give --tls-cert, or end TLS at a proxy")
	}
	s.listener = listener
	s.url = "http://" + host
	return s, nil
}

// withHost takes a bare port for one on loopback, and a blank address for a mistake
// that must not open every interface.
func withHost(address string) string {
	address = strings.TrimSpace(address)
	if strings.Contains(address, ":") {
		return address
	}
	if _, err := strconv.Atoi(address); err == nil {
		return "127.0.0.1:" + address
	}
	if address == "" {
		return "127.0.0.1"
	}
	return address
}

// serve answers until ctx ends. It then takes no new connection, and lets the requests
// that have begun finish.
func (s *server) serve(ctx context.Context, handler http.Handler) error {
	web := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: min(s.timeout, 10*time.Second),
		ReadTimeout:       s.timeout,
		WriteTimeout:      2 * s.timeout,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	go func() { failed <- web.Serve(s.listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}

	s.log.Info("stopping, once the requests in progress are answered")
	grace, cancel := context.WithTimeout(context.Background(), web.WriteTimeout)
	defer cancel()
	if err := web.Shutdown(grace); err != nil {
		return errors.Join(fmt.Errorf("some requests were cut off: %w", err), web.Close())
	}
	return nil
}
