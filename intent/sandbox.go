package intent

import (
	"cmp"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// A NetworkMode says how much network a sandbox has.
type NetworkMode string

// The network modes.
const (
	NetworkDisabled  NetworkMode = "disabled"
	NetworkAllowlist NetworkMode = "egress_allowlist"
	NetworkFull      NetworkMode = "full"
)

// Values lists every mode.
func (NetworkMode) Values() []NetworkMode {
	return []NetworkMode{NetworkDisabled, NetworkAllowlist, NetworkFull}
}

// An EnvExposure says how much of the host's environment a sandbox sees.
type EnvExposure string

// The degrees of exposure.
const (
	EnvNone      EnvExposure = "none"
	EnvAllowlist EnvExposure = "allowlist"
	EnvFull      EnvExposure = "full"
)

// Values lists every degree.
func (EnvExposure) Values() []EnvExposure { return []EnvExposure{EnvNone, EnvAllowlist, EnvFull} }

// An Isolation says how a sandbox's files are kept apart from the host's.
type Isolation string

// The kinds of isolation.
const (
	IsolationNone      Isolation = "none"
	IsolationWorkspace Isolation = "workspace"
	IsolationContainer Isolation = "container"
)

// Values lists every kind.
func (Isolation) Values() []Isolation {
	return []Isolation{IsolationNone, IsolationWorkspace, IsolationContainer}
}

// A UserMode says which user a sandbox runs as.
type UserMode string

// The user modes.
const (
	UserDefault      UserMode = "default"
	UserRoot         UserMode = "root"
	UserUnprivileged UserMode = "unprivileged"
)

// Values lists every mode.
func (UserMode) Values() []UserMode { return []UserMode{UserDefault, UserRoot, UserUnprivileged} }

// A Sandbox describes the confinement that a call would run in.
type Sandbox struct {
	// NetworkMode says how much network it has.
	NetworkMode NetworkMode `json:"network_mode,omitempty"`
	// EnvExposureMode says how much of the environment it sees.
	EnvExposureMode EnvExposure `json:"env_exposure_mode,omitempty"`
	// FilesystemIsolation says how its files are kept apart.
	FilesystemIsolation Isolation `json:"filesystem_isolation,omitempty"`
	// UserMode says which user it runs as.
	UserMode UserMode `json:"user_mode,omitempty"`
	// TimeoutSeconds is how long it may run.
	TimeoutSeconds int64 `json:"timeout_seconds,omitzero"`
	// WritablePaths are the folders that it can write to.
	WritablePaths []string `json:"writable_paths,omitempty"`
	// ReadOnlyRoots are the folders that it can only read.
	ReadOnlyRoots []string `json:"read_only_roots,omitempty"`
	// EvidenceRef names the proof of these settings.
	EvidenceRef string `json:"evidence_ref,omitempty"`
	// EvidenceDigest is the digest of that proof.
	EvidenceDigest canon.Digest `json:"evidence_digest,omitempty"`
}

func (s *Sandbox) normalize() error {
	var writableErr, rootsErr error
	s.WritablePaths, writableErr = wire.PathSet(s.WritablePaths)
	s.ReadOnlyRoots, rootsErr = wire.PathSet(s.ReadOnlyRoots)
	s.EvidenceRef = tidy.Trim(s.EvidenceRef)
	return cmp.Or(
		enum("network_mode", &s.NetworkMode, s.NetworkMode.Values()),
		enum("env_exposure_mode", &s.EnvExposureMode, s.EnvExposureMode.Values()),
		enum("filesystem_isolation", &s.FilesystemIsolation, s.FilesystemIsolation.Values()),
		enum("user_mode", &s.UserMode, s.UserMode.Values()),
		notNegative("timeout_seconds", s.TimeoutSeconds),
		in("writable_paths", writableErr),
		in("read_only_roots", rootsErr),
		in("evidence_ref", checkEvidenceRef(s.EvidenceRef)),
		digestField("evidence_digest", &s.EvidenceDigest),
	)
}

// checkEvidenceRef keeps secrets out of a field that traces carry in the clear.
func checkEvidenceRef(ref string) error {
	if wire.IsAssignment(ref) {
		return wire.ErrAssignment
	}
	if !anyOf(strings.ToLower(ref), []string{"receipt:", "proof:", "sandbox:"}, strings.HasPrefix) && looksSecret([]byte(ref)) {
		return ErrCredential
	}
	return nil
}

func (s *Sandbox) empty() bool {
	return s.NetworkMode == "" && s.EnvExposureMode == "" && s.FilesystemIsolation == "" && s.UserMode == "" &&
		s.TimeoutSeconds == 0 && s.WritablePaths == nil && s.ReadOnlyRoots == nil && s.EvidenceRef == "" && s.EvidenceDigest == ""
}
