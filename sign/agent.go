package sign

import (
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
)

// AgentSigner returns a signer whose private key stays in ssh-agent. conn leads
// to the agent, usually net.Dial("unix", os.Getenv("SSH_AUTH_SOCK")), and must
// stay open, and serve nothing else, while the signer is used. public picks the key; nil picks the
// agent's only Ed25519 key. The signer is safe for concurrent use.
func AgentSigner(conn io.ReadWriter, public ed25519.PublicKey) (crypto.Signer, error) {
	// Given a Closer, the client would keep a goroutine reading conn even after an error here.
	client := agent.NewClient(struct{ io.ReadWriter }{conn})
	listed, err := client.List()
	if err != nil {
		return nil, fmt.Errorf("ssh-agent: %w", err)
	}
	var found []*agentKey
	for _, entry := range listed {
		key, err := ssh.ParsePublicKey(entry.Blob)
		if err != nil {
			continue
		}
		if held, err := fromSSH(key); err == nil && (public == nil || held.Equal(public)) {
			found = append(found, &agentKey{client, key, held})
		}
	}
	switch {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return nil, fmt.Errorf("ssh-agent holds %d Ed25519 keys; name the one to use", len(found))
	case public != nil:
		return nil, fmt.Errorf("ssh-agent does not hold the key %s", IDOf(public))
	}
	return nil, errors.New("ssh-agent holds no Ed25519 key")
}

type agentKey struct {
	client agent.Agent
	key    ssh.PublicKey
	public ed25519.PublicKey
}

func (k *agentKey) Public() crypto.PublicKey { return k.public }

// Sign relies on RFC 8709: an ssh-ed25519 signature blob is plain Ed25519 over the data.
func (k *agentKey) Sign(_ io.Reader, message []byte, opts crypto.SignerOpts) ([]byte, error) {
	if opts != nil && opts.HashFunc() != 0 {
		return nil, errors.New("ssh-agent: Ed25519 signs whole messages, not hashes")
	}
	sig, err := k.client.Sign(k.key, message)
	if err != nil {
		return nil, fmt.Errorf("ssh-agent: %w", err)
	}
	return sig.Blob, nil
}
