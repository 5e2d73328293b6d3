package doctor

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/gaitconfig"
	"github.com/toolgate/toolgate/internal/keysource"
	"github.com/toolgate/toolgate/internal/suggest"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
)

func passed(name, message string) Check { return Check{Name: name, Status: Pass, Message: message} }
func failed(name string, err error) Check {
	return Check{Name: name, Status: Fail, Message: err.Error()}
}

func checkFolder(name, dir string, ifAbsent Status) Check {
	probe, err := os.CreateTemp(dir, ".gait-doctor-*")
	if errors.Is(err, fs.ErrNotExist) {
		return Check{Name: name, Status: ifAbsent, Message: dir + " does not exist", Fix: "mkdir -p " + suggest.Path(dir)}
	}
	if errors.Is(err, fs.ErrPermission) {
		return Check{Name: name, Status: Fail, Message: dir + " is not writable", Fix: "chmod u+rwx " + suggest.Path(dir)}
	}
	if err != nil {
		return failed(name, err)
	}
	if err := errors.Join(probe.Close(), os.Remove(probe.Name())); err != nil {
		return failed(name, err)
	}
	return passed(name, dir+" is writable")
}

func checkBinary(found binary) Check {
	const name = "onboarding_binary"
	if found.Path == "" {
		return Check{Name: name, Status: Warn, Message: "no gait program was found"}
	}
	message := "this is " + found.Path
	if found.OnPath != "" {
		message += "; the gait on PATH is " + found.OnPath
	}
	return passed(name, message)
}

func checkKeySources(private, public *keysource.Source) Check {
	const name = "key_source_ambiguity"
	if err := keysource.Unambiguous(private, public); err != nil {
		return failed(name, err)
	}
	return passed(name, "no key has two sources")
}

func checkKeyPermissions(privateFile, publicFile string) Check {
	const name = "key_permissions"
	exposed := func(harm, file string) Check {
		return Check{Name: name, Status: Warn, Message: "other users can " + harm + " " + file, Fix: "chmod go-rwx " + suggest.Path(file)}
	}
	if hasAnyPermission(privateFile, 0o066) {
		return exposed("read or change", privateFile)
	}
	if hasAnyPermission(publicFile, 0o022) {
		return exposed("change", publicFile)
	}
	return passed(name, "no key file is open to other users")
}

func hasAnyPermission(file string, permissions fs.FileMode) bool {
	if runtime.GOOS == "windows" {
		return false // it keeps its permissions elsewhere than in the mode
	}
	info, err := os.Stat(file)
	return err == nil && info.Mode()&permissions != 0
}

func checkKeys(signing *keysource.Signing, public *keysource.Source) Check {
	const name = "key_config"
	if signing.Mode.IsDev() && signing.Private.Given() {
		return Check{Name: name, Status: Warn, Message: "a private key is given, but the key mode is dev; give --key-mode prod"}
	}
	if _, _, err := signing.Load(); err != nil {
		check := failed(name, err)
		if signing.Mode.IsProd() && !signing.Private.Given() {
			check.Fix = suggest.Program(programName) + " keys init"
		}
		return check
	}
	if public.Given() {
		if _, err := public.Public(); err != nil {
			return failed(name, err)
		}
	}
	if signing.Mode.IsDev() {
		return passed(name, "dev mode signs with throwaway keys")
	}
	return passed(name, "the keys load")
}

func isSourceTree(dir string) bool {
	text, err := textfile.Read(filepath.Join(dir, "go.mod"), 1<<20)
	if err != nil {
		return false
	}
	words := strings.Fields(string(text))
	return len(words) >= 2 && words[0] == "module" && words[1] == "github.com/toolgate/toolgate"
}

func checkSchemas(dir string) Check {
	const name = "schema_files"
	if _, err := os.ReadDir(filepath.Join(dir, "schemas", "v1")); err != nil {
		return Check{Name: name, Status: Fail, Message: err.Error(), NonFixable: true}
	}
	return passed(name, "the checkout has its schemas")
}

func checkProduction(dir string) []Check {
	const name = "production_readiness_config"
	path := filepath.Join(dir, filepath.FromSlash(gaitconfig.DefaultPath))
	config, err := gaitconfig.Load(path)
	if err != nil {
		return []Check{failed(name, err)}
	}
	need := func(name, setting string, met bool) Check {
		if !met {
			return Check{Name: name, Status: Fail, Message: path + " needs " + setting}
		}
		return passed(name, "it has "+setting)
	}
	const retention = "retention.trace_ttl, retention.session_ttl and retention.export_ttl as durations, such as 168h, for your own clean-up: nothing is deleted for you"
	hasProfile := tidy.Lower(config.Gate.Profile) == "oss-prod"
	hasPolicy := tidy.Trim(config.Gate.Policy) != ""
	hasRetention := isDuration(config.Retention.TraceTTL) && isDuration(config.Retention.SessionTTL) && isDuration(config.Retention.ExportTTL)
	return []Check{
		passed(name, path+" parses"),
		need("production_profile", "gate.profile: oss-prod", hasProfile),
		need("production_key_mode", "gate.key_mode: prod", keysource.Mode(config.Gate.KeyMode).IsProd()),
		need("production_context_strictness", "gate.policy, under that profile", hasProfile && hasPolicy),
		need("production_retention", retention, hasRetention),
	}
}

func isDuration(text string) bool {
	duration, err := time.ParseDuration(tidy.Trim(text))
	return err == nil && duration >= 0
}
