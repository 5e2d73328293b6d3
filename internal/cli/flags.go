package cli

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/keysource"
	"github.com/toolgate/toolgate/internal/tidy"
)

// Parse reads flags on either side of the positional arguments. It returns
// those arguments, and apart from them all that follows "--".
func Parse(flags *flag.FlagSet, args []string) (operands, literal []string, err error) {
	return parse(flags, args, os.Stderr)
}

func parse(flags *flag.FlagSet, args []string, warnings io.Writer) (operands, literal []string, err error) {
	stopWarning := warnOfRepeats(flags, warnings)
	defer stopWarning()
	args, literal = splitAtDashes(args)
	for {
		if err := flags.Parse(args); err != nil {
			return nil, nil, err
		}
		if flags.NArg() == 0 {
			return operands, literal, nil
		}
		operands = append(operands, flags.Arg(0))
		args = flags.Args()[1:]
	}
}

func splitAtDashes(args []string) (before, after []string) {
	i := slices.Index(args, "--")
	if i < 0 {
		return args, nil
	}
	return args[:i], args[i+1:]
}

// IsBlank reports whether a flag has no value but white space.
func IsBlank(flags *flag.FlagSet, name string) bool {
	return tidy.Trim(flags.Lookup(name).Value.String()) == ""
}

// Require returns an error that names the first of the flags that is blank.
func Require(flags *flag.FlagSet, names ...string) error {
	for _, name := range names {
		if IsBlank(flags, name) {
			return fmt.Errorf("--%s is required", name)
		}
	}
	return nil
}

// Confined refuses a relative path that climbs out of the working folder.
func Confined(flagName, path string) error {
	if path == "" || filepath.IsAbs(path) || filepath.IsLocal(path) {
		return nil
	}
	return fmt.Errorf("--%s %s leaves the working folder; give an absolute path", flagName, path)
}

// RefuseExisting keeps a command from replacing files unless --force is given.
func RefuseExisting(force bool, paths ...string) error {
	if force {
		return nil
	}
	for _, path := range paths {
		_, err := os.Lstat(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err == nil {
			err = fmt.Errorf("%s exists", path)
		}
		return &Failure{Exit: ExitInvalid, Err: err, Hint: "give --force to replace it"}
	}
	return nil
}

// KeyFlag declares --NAME for a key in a file, and --NAME-env for one in a variable.
// The flags for public keys may be repeated.
func KeyFlag(flags *flag.FlagSet, name, what string) *keysource.Source {
	if strings.HasSuffix(name, "public-key") {
		return keysFlag(flags, name, what)
	}
	source := &keysource.Source{Name: name}
	flags.StringVar(&source.File, name, "", "`file` with "+what)
	flags.StringVar(&source.Env, name+"-env", "", "environment `variable` with "+what)
	return source
}

func keysFlag(flags *flag.FlagSet, name, what string) *keysource.Source {
	source := &keysource.Source{Name: name}
	flags.Var(keepEarlier(&source.File, &source.MoreFiles), name, "`file` with "+what+"; may be repeated")
	flags.Var(keepEarlier(&source.Env, &source.MoreEnvs), name+"-env", "environment `variable` with "+what+"; may be repeated")
	return source
}

// TrustFlags declares --PREFIXpublic-key and --PREFIXprivate-key, each with -env.
func TrustFlags(flags *flag.FlagSet, prefix string) keysource.Trusted {
	return keysource.Trusted{
		Public:  keysFlag(flags, prefix+"public-key", "the trusted public keys"),
		Private: keysFlag(flags, prefix+"private-key", "a private key whose public half is trusted"),
	}
}
