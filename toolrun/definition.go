package toolrun

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// A Type says what a tool's endpoint or module speaks.
type Type string

// The types that can be run. A definition may also have Orloj's grpc,
// webhook-callback, mcp or queue, whose calls are refused as unsupported_tool.
const (
	TypeHTTP     Type = "http"
	TypeExternal Type = "external"
	TypeWasm     Type = "wasm"
)

// An Isolation says how a tool is kept apart from the host.
type Isolation string

// The isolation modes. Sandboxed means a container, unless the type is wasm.
const (
	IsolationNone      Isolation = "none"
	IsolationSandboxed Isolation = "sandboxed"
	IsolationContainer Isolation = "container"
	IsolationWasm      Isolation = "wasm"
)

// An OperationClass is a kind of effect that a tool has.
type OperationClass string

// The operation classes.
const (
	OperationRead   OperationClass = "read"
	OperationWrite  OperationClass = "write"
	OperationDelete OperationClass = "delete"
	OperationAdmin  OperationClass = "admin"
)

// NoTimeout as a definition's Timeout leaves only the caller's deadline.
const NoTimeout time.Duration = -1

const defaultTimeout = 30 * time.Second

// A Definition describes a tool. It needs a name, and one of Func, Endpoint, Image
// and Module to say what runs.
type Definition struct {
	// Name is unique in its namespace, whatever the letter case.
	Name string
	// Namespace is "default" unless given.
	Namespace string
	// Description is for the model.
	Description string
	// InputSchema is a JSON Schema for the model. It is not enforced.
	InputSchema json.RawMessage

	// Type is http unless given, or wasm if there is a Module.
	Type Type
	// Func is a Go function, which the native backend calls.
	Func func(ctx context.Context, call *Call) (string, error)
	// Endpoint is the URL of an HTTP or external tool.
	Endpoint string
	// Image is a container image whose program reads the input from standard input.
	Image string
	// Command replaces the image's entrypoint and arguments.
	Command []string
	// Module is the path of a WebAssembly module.
	Module string

	// Capabilities are labels for a rule's match.capabilities.
	Capabilities []string
	// Risk is low unless given.
	Risk intent.RiskClass
	// OperationClasses are write for a high or critical risk and else read, unless given.
	OperationClasses []OperationClass

	// Isolation is, unless given, container if there is an Image, wasm for that
	// type, sandboxed for a high or critical risk, and else none.
	Isolation Isolation
	// Timeout bounds each attempt; 30 seconds unless given.
	Timeout time.Duration
	// Retry says how a retryable failure is tried again.
	Retry Retry
	// Auth says which credential the tool gets.
	Auth Auth
}

// normalize fills in the defaults and checks each value. An error has the path of
// the value in a manifest.
func (d *Definition) normalize() error {
	for _, s := range []*string{&d.Name, &d.Namespace, &d.Endpoint, &d.Image, &d.Module} {
		*s = strings.TrimSpace(*s)
	}
	d.Namespace, d.Timeout = cmp.Or(d.Namespace, DefaultNamespace), cmp.Or(d.Timeout, defaultTimeout)
	d.Type, d.Isolation, d.Risk = tidy.Lower(d.Type), tidy.Lower(d.Isolation), cmp.Or(tidy.Lower(d.Risk), intent.RiskLow)
	d.Capabilities, d.OperationClasses = labels(d.Capabilities), labels(d.OperationClasses)
	d.Command, d.InputSchema = slices.Clone(d.Command), slices.Clone(d.InputSchema)
	d.infer()
	return cmp.Or(checkName(d.Namespace, d.Name), yamldoc.At("spec", d.check()))
}

func (d *Definition) infer() {
	kind, isolation, class := TypeHTTP, IsolationNone, OperationRead
	if riskRank(d.Risk) >= riskRank(intent.RiskHigh) {
		isolation, class = IsolationSandboxed, OperationWrite
	}
	if d.Module != "" {
		kind = TypeWasm
	}
	if d.Type = cmp.Or(d.Type, kind); d.Type == TypeWasm {
		isolation = IsolationWasm
	} else if d.Image != "" {
		isolation = IsolationContainer
	}
	d.Isolation = cmp.Or(d.Isolation, isolation)
	if d.OperationClasses == nil {
		d.OperationClasses = []OperationClass{class}
	}
}

func (d *Definition) check() error {
	at := yamldoc.At
	for i, class := range d.OperationClasses {
		if err := wire.OneOf(class, OperationRead, OperationWrite, OperationDelete, OperationAdmin); err != nil {
			return at("operation_classes", yamldoc.AtIndex(i, err))
		}
	}
	return cmp.Or(
		at("type", wire.OneOf(d.Type, TypeHTTP, TypeExternal, TypeWasm, "grpc", "webhook-callback", "mcp", "queue")),
		at("risk_level", wire.OneOf(d.Risk, riskLevels()...)),
		at("runtime", at("isolation_mode", wire.OneOf(d.Isolation, IsolationNone, IsolationSandboxed, IsolationContainer, IsolationWasm))),
		at("runtime", at("retry", d.Retry.normalize())),
		at("auth", d.Auth.normalize()),
		faultIf(len(d.InputSchema) > 0 && !json.Valid(d.InputSchema), "input_schema", "is not JSON"),
		faultIf(d.Image != "" && d.backend() != BackendContainer, "image", "needs the isolation mode container or sandboxed"),
		faultIf(d.Module != "" && d.backend() != BackendWasm, "module", "needs the type or the isolation mode wasm"),
		faultIf(len(d.Command) > 0 && d.Image == "", "command", "needs an image"),
	)
}

func checkName(namespace, name string) error {
	return yamldoc.At("metadata", cmp.Or(
		faultIf(name == "", "name", "is required"),
		faultIf(strings.ContainsAny(namespace, "/:"), "namespace", "may not hold / or :"),
	))
}

func faultIf(broken bool, key, why string) error {
	if !broken {
		return nil
	}
	return yamldoc.At(key, errors.New(why))
}

func (d *Definition) backend() BackendName {
	switch {
	case d.Isolation == IsolationWasm || d.Type == TypeWasm:
		return BackendWasm
	case d.Isolation != IsolationNone:
		return BackendContainer
	case d.Type == TypeExternal:
		return BackendExternal
	}
	return BackendNative
}

// override applies a request to a copy of its tool's definition.
func (d *Definition) override(r *Request) *Error {
	if r.Tool.Capabilities != nil {
		d.Capabilities = labels(slices.Concat(d.Capabilities, r.Tool.Capabilities))
	}
	if riskRank(r.Tool.Risk) > riskRank(d.Risk) {
		d.Risk = r.Tool.Risk
	}
	d.Timeout = cmp.Or(milliseconds(r.Runtime.TimeoutMS), d.Timeout)
	d.Retry.override(r.Runtime)
	return cmp.Or(d.overrideMode(r.Runtime.Mode), d.Auth.override(r.Auth))
}

func (d *Definition) overrideMode(mode string) *Error {
	switch current := d.backend(); mode {
	case "", string(current):
	case string(IsolationContainer), string(IsolationWasm):
		d.Isolation = Isolation(mode)
	case string(IsolationSandboxed):
		if !current.isolates() {
			d.Isolation = IsolationSandboxed
		}
	case string(IsolationNone), string(BackendNative), string(BackendExternal):
		if current.isolates() {
			return Errorf(CodeRuntimePolicyInvalid, "runtime.mode %s would weaken the tool's isolation", mode).
				With("field", "runtime.mode").With("isolation_mode", string(d.Isolation))
		}
		if mode == string(BackendExternal) && d.Type == TypeHTTP {
			d.Type = TypeExternal
		} else if mode == string(BackendNative) {
			d.Type = TypeHTTP
		}
	default:
		return Errorf(CodeRuntimePolicyInvalid, "runtime.mode %.40q names no backend", mode).With("field", "runtime.mode")
	}
	return nil
}

func milliseconds(n int64) time.Duration {
	return time.Duration(min(n, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
}
