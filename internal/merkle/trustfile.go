package merkle

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/internal/textfile"
)

// MaxTrustBytes bounds a trust file.
const MaxTrustBytes = 1 << 20

const (
	// maxWitnesses leaves room for the log among the 100 signatures that a note may have.
	maxWitnesses = 64
	noQuorum     = "none"
)

// ParseTrust reads a trust file, c2sp.org/tlog-policy.
func ParseTrust(data []byte) (*Trust, error) {
	if len(data) > MaxTrustBytes {
		return nil, fmt.Errorf("a trust file may have up to %d bytes", MaxTrustBytes)
	}
	text, err := textfile.UTF8(data)
	if err != nil {
		return nil, err
	}
	p := trustParser{defined: map[string]bool{}, grouped: map[string]bool{}, keys: map[string]bool{}}
	for i, line := range strings.Split(withNewlines(text), "\n") {
		fields := strings.Fields(line)
		comment := slices.IndexFunc(fields, func(field string) bool { return strings.HasPrefix(field, "#") })
		if comment >= 0 {
			fields = fields[:comment]
		}
		if len(fields) == 0 {
			continue
		}
		if err := p.line(fields[0], fields[1:]); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	if p.trust.quorum == "" {
		return nil, errors.New(`there is no quorum line; write "quorum NAME", or "quorum none" to ask for no witness`)
	}
	return &p.trust, nil
}

// withNewlines ends lines as the formats do, whichever system saved the text.
func withNewlines(text []byte) string {
	return strings.ReplaceAll(strings.ReplaceAll(string(text), "\r\n", "\n"), "\r", "\n")
}

type trustParser struct {
	trust   Trust
	defined map[string]bool // names of witnesses and groups
	grouped map[string]bool // those that are a member already
	keys    map[string]bool // public keys, after their type
}

func (p *trustParser) line(keyword string, args []string) error {
	switch strings.ToLower(keyword) {
	case "log":
		return p.log(args)
	case "witness":
		return p.witness(args)
	case "group":
		return p.group(args)
	case "quorum":
		return p.quorum(args)
	}
	return errors.New("a line starts with log, witness, group, quorum or #, and its words are apart by spaces")
}

func (p *trustParser) log(args []string) error {
	if len(args) < 1 || len(args) > 2 {
		return errors.New(`want "log VKEY [URL]"`)
	}
	key, err := p.newKey(args[0], typeEd25519)
	if err != nil {
		return err
	}
	p.trust.logs = append(p.trust.logs, logKey{key})
	return nil
}

func (p *trustParser) witness(args []string) error {
	if len(args) < 2 || len(args) > 3 {
		return errors.New(`want "witness NAME VKEY [URL]"`)
	}
	if len(p.trust.witnesses) == maxWitnesses {
		return fmt.Errorf("there may be up to %d witnesses", maxWitnesses)
	}
	key, err := p.newKey(args[1], typeCosignature)
	if err != nil {
		return err
	}
	w := witness{label: args[0], key: witnessKey{key}}
	if len(args) == 3 {
		w.url, err = url.Parse(args[2])
		if err != nil || w.url.Host == "" || (w.url.Scheme != "http" && w.url.Scheme != "https") {
			return errors.New("a witness's URL starts with https:// or http://, and a host")
		}
	}
	p.trust.witnesses = append(p.trust.witnesses, w)
	return p.define(w.label)
}

func (p *trustParser) group(args []string) error {
	if len(args) < 3 {
		return errors.New(`want "group NAME all|any|K MEMBER..."`)
	}
	g := group{label: args[0], members: args[2:]}
	switch strings.ToLower(args[1]) {
	case "all":
		g.needed = len(g.members)
	case "any":
		g.needed = 1
	default:
		g.needed, _ = strconv.Atoi(args[1])
	}
	if g.needed < 1 || g.needed > len(g.members) {
		return fmt.Errorf("the group needs all, any, or from 1 to %d of its members, not %.40q", len(g.members), args[1])
	}
	for _, member := range g.members {
		if !p.defined[member] {
			return undefined(member)
		}
		if p.grouped[member] {
			return fmt.Errorf("%.40q is a member twice, and so would count twice", member)
		}
		p.grouped[member] = true
	}
	p.trust.groups = append(p.trust.groups, g)
	return p.define(g.label)
}

func (p *trustParser) quorum(args []string) error {
	switch {
	case len(args) != 1:
		return errors.New(`want "quorum NAME" or "quorum none"`)
	case p.trust.quorum != "":
		return errors.New("there is a quorum line already")
	case strings.EqualFold(args[0], noQuorum):
		p.trust.quorum = noQuorum
	case p.defined[args[0]]:
		p.trust.quorum = args[0]
	default:
		return undefined(args[0])
	}
	return nil
}

func (p *trustParser) newKey(vkey string, kind keyType) (namedKey, error) {
	key, err := parseKey(vkey, kind)
	if err != nil {
		return namedKey{}, err
	}
	typed := string(append([]byte{byte(kind)}, key.public...))
	if p.keys[typed] {
		return namedKey{}, errors.New("an earlier line has the same public key")
	}
	p.keys[typed] = true
	return key, nil
}

func (p *trustParser) define(label string) error {
	if strings.EqualFold(label, noQuorum) {
		return errors.New("none cannot be a name")
	}
	if p.defined[label] {
		return fmt.Errorf("an earlier line has the name %.40q", label)
	}
	p.defined[label] = true
	return nil
}

func undefined(label string) error {
	return fmt.Errorf("no earlier line has a witness or a group named %.40q; letter case counts", label)
}
