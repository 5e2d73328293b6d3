package session

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/wire"
)

const (
	logLockTimeout = 10 * time.Second
	newestSchemaID = "toolgate.session.newest_segment"
)

// A folder is the place of a [Log].
type folder string

func (f folder) calls() string            { return filepath.Join(string(f), "calls") }
func (f folder) hint() string             { return filepath.Join(f.calls(), "newest.json") }
func (f folder) segment(index int) string { return filepath.Join(f.calls(), segmentName(index)) }

func segmentName(index int) string { return fmt.Sprintf("%08d.jsonl", index) }

// A newestHint saves listing the folder, and shows that a segment was removed. It
// may lag behind, but is never ahead.
type newestHint struct {
	SchemaID      string `json:"schema_id"`
	SchemaVersion string `json:"schema_version"`
	Segment       int    `json:"segment"`
}

func (f folder) setNewest(index int) error {
	data, err := wire.Indent(newestHint{newestSchemaID, wire.SchemaVersion, index})
	if err != nil {
		return err
	}
	return durable.WriteFile(f.hint(), data)
}

// newest returns the index of the last segment, or 0 if there never was one.
func (f folder) newest() (int, error) {
	var hint newestHint
	if data, err := textfile.Read(f.hint(), 4096); err != nil || canon.Unmarshal(data, &hint) != nil || hint.Segment < 1 {
		return f.list()
	}
	if _, err := os.Stat(f.segment(hint.Segment)); errors.Is(err, fs.ErrNotExist) {
		// A hint that lagged may name a segment that has been pruned since.
		listed, err := f.list()
		return max(listed, hint.Segment), err
	}
	for {
		if _, err := os.Stat(f.segment(hint.Segment + 1)); errors.Is(err, fs.ErrNotExist) {
			return hint.Segment, nil
		} else if err != nil {
			return 0, err
		}
		hint.Segment++
	}
}

func (f folder) list() (newest int, err error) {
	_, newest, err = f.ends()
	return newest, err
}

// ends returns the lowest and the highest index among the segments that are there, or zeros.
func (f folder) ends() (oldest, newest int, err error) {
	entries, err := os.ReadDir(f.calls())
	for _, entry := range entries {
		index, _ := strconv.Atoi(strings.TrimSuffix(entry.Name(), ".jsonl"))
		if index < 1 || entry.Name() != segmentName(index) {
			continue
		}
		oldest = min(cmp.Or(oldest, index), index)
		newest = max(newest, index)
	}
	return oldest, newest, err
}

// A Segment is one file of a [Log], wherever it is kept now.
type Segment struct {
	// Name is its file name, by which segments sort in order.
	Name string
	// Size is its length in bytes, where that is known.
	Size int64
	// Open gives its content, the same each time.
	Open func() (io.ReadCloser, error)
	// Start is set if lines after the header were left out, as [After] does. It is
	// where the chain stands before the next line.
	Start *Chainer
	// FromLine is the number that this next line had, counted from 1, where that is known.
	FromLine int

	head canon.Digest // where its chain must end, if that is known
}

// Index returns the segment's place in its log, which its name gives.
func (s Segment) Index() int {
	index, _ := strconv.Atoi(strings.TrimSuffix(s.Name, ".jsonl"))
	return index
}

// Segments returns the log in dir as it stands, from the segment of that index
// on; 0 means the oldest that has not been pruned. It changes nothing, and writers
// may go on.
func Segments(dir string, from int) ([]Segment, error) {
	f := folder(dir)
	if _, err := os.Stat(f.calls()); err != nil {
		return nil, fmt.Errorf("%s holds no call log: %w", dir, err)
	}
	// Where the lock cannot even be made, as in a read-only copy, nobody writes.
	if lock, err := waitFor(f.lock(), logLockTimeout); err == nil {
		defer lock.Close()
	} else if errors.Is(err, ErrLocked) {
		return nil, err
	}
	hinted, hintErr := f.newest()
	listed, err := f.list()
	if err := cmp.Or(hintErr, err); err != nil {
		return nil, err
	}
	last := max(hinted, listed, 1)
	size, err := wholeLines(f.segment(last))
	if err != nil {
		return nil, missing(f.segment(last), err)
	}
	return f.segments(from, last, size)
}

// wholeLines returns the length of a segment without a torn last line.
func wholeLines(path string) (int64, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return 0, err
	}
	start, err := lineStart(file, size, maxLogLine)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", path, err)
	}
	rest, err := readRange(file, start, size)
	if torn(rest) {
		size = start
	}
	return size, err
}

func (f folder) segments(from, last int, lastSize int64) (list []Segment, err error) {
	if from < 0 || from > last {
		return nil, fmt.Errorf("%s has segments 1 to %d, and no segment %d", f, last, from)
	}
	oldest, _, err := f.ends()
	if err != nil {
		return nil, err
	}
	oldest = min(max(oldest, 1), last)
	if from > 0 && from < oldest {
		return nil, fmt.Errorf("%s starts at segment %d: segment %d was pruned or removed: %w", f, oldest, from, fs.ErrNotExist)
	}
	for index := max(from, oldest); index <= last; index++ {
		path, size := f.segment(index), lastSize
		if index < last {
			info, err := os.Stat(path)
			if err != nil {
				return nil, missing(path, err)
			}
			size = info.Size()
		}
		list = append(list, Segment{Name: segmentName(index), Size: size, Open: func() (io.ReadCloser, error) {
			file, err := os.Open(path)
			if err != nil {
				return nil, err
			}
			return struct {
				io.Reader
				io.Closer
			}{io.LimitReader(file, size), file}, nil
		}})
	}
	return list, nil
}

func missing(path string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return damaged(path, errors.New("the segment is missing"))
	}
	return err
}
