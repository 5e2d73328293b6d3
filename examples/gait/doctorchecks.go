package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/keysource"
	"github.com/toolgate/toolgate/internal/suggest"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
)

// An examination is what doctor looks at. It leaves nothing behind.
type examination struct {
	workdir, outputDir string
	signing            *keysource.Signing
	public             *keysource.Source
	binary             provenance
}

// diagnose passes with the message unless there is an error, which then gets this status.
func diagnose(name, message string, err error, status health, fix string) diagnosis {
	if err == nil {
		return diagnosis{Name: name, Status: healthy, Message: message}
	}
	return diagnosis{Name: name, Status: status, Message: err.Error(), Fix: fix}
}

func (e *examination) universal() []diagnosis {
	return []diagnosis{
		checkFolder("workdir", e.workdir, broken),
		checkFolder("output_dir", e.outputDir, doubt),
		checkFolder("temp_dir", os.TempDir(), broken),
		e.checkBinary(), e.checkKeySources(), e.checkKeyPermissions(), e.checkKeys(),
	}
}

func checkFolder(name, dir string, ifAbsent health) diagnosis {
	probe, err := os.CreateTemp(dir, ".gait-doctor-*")
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return diagnose(name, "", fmt.Errorf("%s does not exist", dir), ifAbsent, "mkdir -p "+suggest.Path(dir))
	case errors.Is(err, fs.ErrPermission):
		return diagnose(name, "", fmt.Errorf("%s is not writable", dir), broken, "chmod u+rwx "+suggest.Path(dir))
	case err == nil:
		err = errors.Join(probe.Close(), os.Remove(probe.Name()))
	}
	return diagnose(name, dir+" is writable", err, broken, "")
}

func (e *examination) checkBinary() diagnosis {
	var err error
	message := "this is " + e.binary.Path
	if e.binary.Path == "" {
		err = errors.New("no gait program was found")
	} else if e.binary.OnPath != "" {
		message += "; the gait on PATH is " + e.binary.OnPath
	}
	return diagnose("onboarding_binary", message, err, doubt, "")
}

func (e *examination) checkKeySources() diagnosis {
	return diagnose("key_source_ambiguity", "no key has two sources", keysource.Unambiguous(e.signing.Private, e.public), broken, "")
}

func (e *examination) checkKeyPermissions() diagnosis {
	const name = "key_permissions"
	// Windows keeps its permissions elsewhere than in the mode.
	if runtime.GOOS != "windows" {
		for _, key := range []struct {
			file, harm string
			open       fs.FileMode
		}{{e.signing.Private.File, "read or change", 0o066}, {e.public.File, "change", 0o022}} {
			if info, err := os.Stat(key.file); err == nil && info.Mode()&key.open != 0 {
				return diagnose(name, "", fmt.Errorf("other users can %s %s", key.harm, key.file), doubt, "chmod go-rwx "+suggest.Path(key.file))
			}
		}
	}
	return diagnose(name, "no key file is open to other users", nil, doubt, "")
}

func (e *examination) checkKeys() diagnosis {
	const name = "key_config"
	if e.signing.Mode.IsDev() && e.signing.Private.Given() {
		return diagnose(name, "", errors.New("a private key is given, but the key mode is dev; give --key-mode prod"), doubt, "")
	}
	_, throwaway, err := e.signing.Load()
	if err == nil && e.public.Given() {
		_, err = e.public.Public()
	}
	message, fix := "the keys load", ""
	if throwaway != nil {
		message = "dev mode signs with throwaway keys"
	}
	if e.signing.Mode.IsProd() && !e.signing.Private.Given() {
		fix = program() + " keys init"
	}
	return diagnose(name, message, err, broken, fix)
}

func (e *examination) inSourceTree() bool {
	const module = "github.com/toolgate/toolgate"
	text, err := textfile.Read(filepath.Join(e.workdir, "go.mod"), 1<<20)
	words := strings.Fields(string(text))
	return err == nil && slices.Equal(words[:min(len(words), 2)], []string{"module", module})
}

func (e *examination) checkSchemas() diagnosis {
	_, err := os.ReadDir(filepath.Join(e.workdir, "schemas", "v1"))
	d := diagnose("schema_files", "the checkout has its schemas", err, broken, "")
	d.NonFixable = err != nil
	return d
}

func (e *examination) production() []diagnosis {
	path := filepath.Join(e.workdir, filepath.FromSlash(defaultConfigPath))
	c, err := loadConfig(path)
	checks := []diagnosis{diagnose("production_readiness_config", path+" parses", err, broken, "")}
	if err != nil {
		return checks
	}
	need := func(name, setting string, met bool) {
		var err error
		if !met {
			err = fmt.Errorf("%s needs %s", path, setting)
		}
		checks = append(checks, diagnose(name, "it has "+setting, err, broken, ""))
	}
	strict := tidy.Lower(c.Gate.Profile) == "oss-prod"
	need("production_profile", "gate.profile: oss-prod", strict)
	need("production_key_mode", "gate.key_mode: prod", keysource.Mode(c.Gate.KeyMode).IsProd())
	need("production_context_strictness", "gate.policy, under that profile", strict && tidy.Trim(c.Gate.Policy) != "")
	need("production_retention", "retention.trace_ttl, retention.session_ttl and retention.export_ttl as durations, such as 168h, for your own clean-up: nothing is deleted for you",
		isDuration(c.Retention.TraceTTL) && isDuration(c.Retention.SessionTTL) && isDuration(c.Retention.ExportTTL))
	return checks
}

func isDuration(text string) bool {
	d, err := time.ParseDuration(tidy.Trim(text))
	return err == nil && d >= 0
}
