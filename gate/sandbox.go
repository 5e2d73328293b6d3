package gate

import (
	"cmp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// A SandboxStatus says whether a call's sandbox satisfies a rule.
type SandboxStatus string

// The states of a sandbox.
const (
	SandboxValid      SandboxStatus = "valid"
	SandboxDisallowed SandboxStatus = "disallowed"
	SandboxMissing    SandboxStatus = "missing"
)

// A SandboxDecision is what a rule's sandbox constraint said of a call, with the
// settings that the intent gave.
type SandboxDecision struct {
	// Status says whether the sandbox satisfies the rule.
	Status SandboxStatus `json:"status"`
	// NetworkMode is the intent's.
	NetworkMode intent.NetworkMode `json:"network_mode,omitempty"`
	// EnvExposureMode is the intent's.
	EnvExposureMode intent.EnvExposure `json:"env_exposure_mode,omitempty"`
	// TimeoutSeconds is the intent's.
	TimeoutSeconds int64 `json:"timeout_seconds,omitzero"`
	// FilesystemIsolation is the intent's.
	FilesystemIsolation intent.Isolation `json:"filesystem_isolation,omitempty"`
	// UserMode is the intent's.
	UserMode intent.UserMode `json:"user_mode,omitempty"`
	// EvidenceRef is the intent's.
	EvidenceRef string `json:"evidence_ref,omitempty"`
	// EvidenceDigest is the intent's.
	EvidenceDigest canon.Digest `json:"evidence_digest,omitempty"`
	// ReasonCodes say what is missing or disallowed.
	ReasonCodes []Reason `json:"reason_codes,omitempty"`
}

// worse picks the decision to report, and the first of two that are as bad.
func (d *SandboxDecision) worse(other *SandboxDecision) *SandboxDecision {
	rank := map[SandboxStatus]int{SandboxDisallowed: 1, SandboxMissing: 2}
	if d == nil || other != nil && rank[other.Status] > rank[d.Status] {
		return other
	}
	return d
}

// A sandboxConstraint demands that the intent describe its sandbox in full, and
// that each setting be allowed.
type sandboxConstraint struct {
	// Enabled is implied by any other key.
	Enabled bool `yaml:"enabled,omitempty"`
	// AllowedNetworkModes lists the only network modes that pass.
	AllowedNetworkModes []intent.NetworkMode `yaml:"allowed_network_modes,omitempty"`
	// AllowedEnvExposureModes lists the only degrees of exposure that pass.
	AllowedEnvExposureModes []intent.EnvExposure `yaml:"allowed_env_exposure_modes,omitempty"`
	// AllowedFilesystemIsolations lists the only kinds of isolation that pass.
	AllowedFilesystemIsolations []intent.Isolation `yaml:"allowed_filesystem_isolations,omitempty"`
	// AllowedUserModes lists the only user modes that pass.
	AllowedUserModes []intent.UserMode `yaml:"allowed_user_modes,omitempty"`
	// MaxTimeoutSeconds bounds the sandbox's timeout.
	MaxTimeoutSeconds int64 `yaml:"max_timeout_seconds,omitempty"`
	// AllowedWritablePathPrefixes lists folders that every writable path must lie in.
	AllowedWritablePathPrefixes pathSet `yaml:"allowed_writable_path_prefixes,omitempty"`
	// RequiredReadOnlyRoots lists folders, all of which must be read-only.
	RequiredReadOnlyRoots pathSet `yaml:"required_read_only_roots,omitempty"`
}

type pathSet []string

// MarshalJSON writes an empty set as null, which is how Gait hashes it.
func (s pathSet) MarshalJSON() ([]byte, error) {
	return json.Marshal([]string(s), json.FormatNilSliceAsNull(true))
}

func (s *pathSet) compile(key string) (err error) {
	*s, err = wire.PathSet(*s)
	return at(key, err)
}

func (k *sandboxConstraint) compile() (on bool, err error) {
	err = cmp.Or(
		enumSet("allowed_network_modes", &k.AllowedNetworkModes, intent.NetworkFull.Values()),
		enumSet("allowed_env_exposure_modes", &k.AllowedEnvExposureModes, intent.EnvFull.Values()),
		enumSet("allowed_filesystem_isolations", &k.AllowedFilesystemIsolations, intent.IsolationNone.Values()),
		enumSet("allowed_user_modes", &k.AllowedUserModes, intent.UserDefault.Values()),
		notNegative("max_timeout_seconds", k.MaxTimeoutSeconds),
		k.AllowedWritablePathPrefixes.compile("allowed_writable_path_prefixes"),
		k.RequiredReadOnlyRoots.compile("required_read_only_roots"),
	)
	k.Enabled = k.Enabled || k.MaxTimeoutSeconds > 0 || k.AllowedNetworkModes != nil || k.AllowedEnvExposureModes != nil ||
		k.AllowedFilesystemIsolations != nil || k.AllowedUserModes != nil || k.AllowedWritablePathPrefixes != nil || k.RequiredReadOnlyRoots != nil
	return k.Enabled, err
}

func (k *sandboxConstraint) judge(c *call, result *ruling) {
	if k == nil {
		return
	}
	d := &SandboxDecision{Status: SandboxValid, ReasonCodes: []Reason{ReasonSandboxMetadataMissing}}
	if s := c.context.Sandbox; s != nil {
		d = &SandboxDecision{
			Status:              SandboxValid,
			NetworkMode:         s.NetworkMode,
			EnvExposureMode:     s.EnvExposureMode,
			TimeoutSeconds:      s.TimeoutSeconds,
			FilesystemIsolation: s.FilesystemIsolation,
			UserMode:            s.UserMode,
			EvidenceRef:         s.EvidenceRef,
			EvidenceDigest:      s.EvidenceDigest,
			ReasonCodes:         k.faults(s),
		}
	}
	for _, code := range d.ReasonCodes {
		if strings.HasSuffix(string(code), "_missing") {
			d.Status = SandboxMissing
		} else if d.Status == SandboxValid {
			d.Status = SandboxDisallowed
		}
		result.add(Block, breach(CheckSandbox, code, ""))
	}
	result.sandbox = d
}

func (k *sandboxConstraint) faults(s *intent.Sandbox) []Reason {
	when := func(broken bool, code Reason) Reason {
		if broken {
			return code
		}
		return ""
	}
	strayWrite := slices.ContainsFunc(s.WritablePaths, func(p string) bool {
		return !slices.ContainsFunc(k.AllowedWritablePathPrefixes, func(root string) bool { return root == "/" || tidy.Under(p, root) })
	})
	return tidy.Set([]Reason{
		when(s.EvidenceRef == "" || s.EvidenceDigest == "", ReasonSandboxEvidenceMissing),
		modeFault(s.NetworkMode, k.AllowedNetworkModes, ReasonSandboxNetworkModeMissing, ReasonSandboxNetworkModeDisallowed),
		modeFault(s.EnvExposureMode, k.AllowedEnvExposureModes, ReasonSandboxEnvExposureModeMissing, ReasonSandboxEnvExposureModeDisallowed),
		modeFault(s.FilesystemIsolation, k.AllowedFilesystemIsolations, ReasonSandboxFilesystemIsolationMissing, ReasonSandboxFilesystemIsolationDisallowed),
		modeFault(s.UserMode, k.AllowedUserModes, ReasonSandboxUserModeMissing, ReasonSandboxUserModeDisallowed),
		when(s.TimeoutSeconds == 0, ReasonSandboxTimeoutMissing),
		when(k.MaxTimeoutSeconds > 0 && s.TimeoutSeconds > k.MaxTimeoutSeconds, ReasonSandboxTimeoutExceeded),
		when(k.AllowedWritablePathPrefixes != nil && strayWrite, ReasonSandboxWritablePathDisallowed),
		when(!hasAll(s.ReadOnlyRoots, k.RequiredReadOnlyRoots), ReasonSandboxReadOnlyRootMissing),
	})
}

func modeFault[S ~string](mode S, allowed []S, missing, disallowed Reason) Reason {
	switch {
	case mode == "":
		return missing
	case lacks(allowed, mode):
		return disallowed
	}
	return ""
}
