package main

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/toolgate/toolgate/scenario"
)

// verifyFlags declares what both ways to verify share.
func verifyFlags(name string) (*flag.FlagSet, *scenario.VerifyOptions) {
	opts := new(scenario.VerifyOptions)
	flags := flag.NewFlagSet(name, flag.ContinueOnError)
	flags.Func("root-hash", "", func(text string) error {
		if hash, err := hex.DecodeString(text); err != nil || len(hash) != sha256.Size {
			return errors.New("want 64 hex digits") // an empty variable must not switch the check off
		}
		opts.RootHash = scenario.Digest(text)
		return nil
	})
	flags.StringVar(&opts.ManifestName, "manifest", "", "")
	flags.Int64Var(&opts.MaxFileBytes, "max-file-bytes", 0, "")
	return flags, opts
}

func verify(args []string) error {
	flags, opts := verifyFlags("verify")
	asJSON := flags.Bool("json", false, "")
	operands, err := parse(flags, args, 1)
	if err != nil {
		return err
	}
	return verifyDir(operands[0], *opts, *asJSON)
}

// verifyManifest is Decision Gate's form: the runpack is the manifest's folder.
func verifyManifest(args []string) error {
	flags, opts := verifyFlags("runpack verify")
	format := flags.String("format", "json", "")
	if _, err := parse(flags, args, 0); err != nil {
		return err
	}
	if opts.ManifestName == "" {
		return fmt.Errorf("runpack verify: --manifest is required\n%s", usage)
	}
	asJSON := strings.EqualFold(*format, "json")
	if !asJSON && !strings.EqualFold(*format, "markdown") {
		return fmt.Errorf("runpack verify: --format is json or markdown, not %q", *format)
	}
	dir := filepath.Dir(opts.ManifestName)
	opts.ManifestName = filepath.Base(opts.ManifestName)
	return verifyDir(dir, *opts, asJSON)
}

func verifyDir(dir string, opts scenario.VerifyOptions, asJSON bool) error {
	report, err := scenario.VerifyDir(dir, opts)
	if report == nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	return cmp.Or(show(report, asJSON), err)
}

func show(report *scenario.Report, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(os.Stdout).Encode(report)
	}
	fmt.Printf("%s: %d files checked\n", report.Status, report.CheckedFiles)
	if run := report.Run; run != nil {
		fmt.Printf("run %q of %q is %s in the stage %q\nroot hash %s\n", run.RunID, run.ScenarioID, run.Status, run.CurrentStageID, report.RootHash)
	}
	for _, fault := range report.Errors {
		fmt.Println("  " + fault)
	}
	return nil
}
