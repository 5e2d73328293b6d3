package servecmd

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/toolgate/toolgate/internal/textfile"
)

const (
	maxPEMBytes = 1 << 20
	// rereadPairAfter lets a renewed certificate take over without a restart.
	rereadPairAfter = time.Minute
)

// A keyPair is the server's certificate, as its files last held a good one.
type keyPair struct {
	certFile, keyFile string
	log               *slog.Logger

	mu      sync.Mutex
	current *tls.Certificate
	readAt  time.Time
}

func (p *keyPair) certificate(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.readAt) < rereadPairAfter {
		return p.current, nil
	}
	if err := p.load(); err != nil {
		p.log.Error("the certificate was not reloaded; the last good one stays", "error", err)
	}
	return p.current, nil
}

func (p *keyPair) load() error {
	p.readAt = time.Now()
	chain, err := textfile.Load(p.certFile, maxPEMBytes, textfile.UTF8)
	if err != nil {
		return fmt.Errorf("--tls-cert: %w", err)
	}
	key, err := textfile.Load(p.keyFile, maxPEMBytes, textfile.UTF8)
	if err != nil {
		return fmt.Errorf("--tls-key: %w", err)
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return fmt.Errorf("%s and %s: %w", p.certFile, p.keyFile, err)
	}
	p.current = &pair
	return nil
}
