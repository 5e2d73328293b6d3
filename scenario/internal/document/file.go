package document

import (
	"errors"
	"io"
	"io/fs"
	"math"
	"path"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// ReadFile reads a regular file of at most limit bytes, so that no pipe or
// device can hold it up. Its errors leave naming the file to the caller.
func ReadFile(fsys fs.FS, name string, limit int64) (data []byte, err error) {
	defer func() {
		if e, ok := errors.AsType[*fs.PathError](err); ok {
			err = e.Err
		}
	}()
	info, err := fs.Stat(fsys, name)
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errors.New("not a regular file")
	case info.Size() > limit:
		return nil, rfc8785.TooLarge(limit)
	}
	f, err := fsys.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if data, err = io.ReadAll(io.LimitReader(f, min(limit, math.MaxInt64-1)+1)); int64(len(data)) > limit {
		return nil, rfc8785.TooLarge(limit)
	}
	return data, err
}

// IsYAML reports whether a file's name says that it holds YAML.
func IsYAML(name string) bool {
	extension := strings.ToLower(path.Ext(name))
	return extension == ".yaml" || extension == ".yml"
}

// Parse decodes strict JSON, or YAML, as users save it, into a [Tree].
func Parse(data []byte, yaml bool) (any, error) {
	limits := canon.Limits{MaxBytes: max(canon.DefaultMaxBytes, 2*int64(len(data))), MaxDepth: MaxDepth}
	if yaml {
		doc, err := yamldoc.Parse(data, limits)
		if err != nil {
			return nil, err
		}
		if data, err = doc.JSON(); err != nil {
			return nil, err
		}
		if IsNull(data) { // what a failed export leaves must not count as a value
			return nil, errors.New("the YAML document is empty")
		}
	}
	if _, err := limits.Transform(data); err != nil {
		return nil, err
	}
	text, _ := textfile.UTF8(data) // Transform has accepted it
	return Tree(text)
}
