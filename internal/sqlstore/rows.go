package sqlstore

import (
	"database/sql"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/store"
)

// A Snapshot holds the entries that were live at one time. In the tables, as
// here, a time is in Unix microseconds, and an expiry of NULL means never.
type Snapshot struct {
	Now     int64
	Entries []store.Entry
}

// Add appends a row that has not expired.
func (s *Snapshot) Add(key, value []byte, expires sql.NullInt64) {
	e := store.Entry{Key: string(key), Value: value}
	if value == nil {
		e.Value = []byte{}
	}
	if expires.Valid {
		e.TTL = time.Duration(expires.Int64-s.Now) * time.Microsecond
	}
	s.Entries = append(s.Entries, e)
}

// expiry returns the column's value for an entry that is written at now.
func expiry(now int64, ttl time.Duration) sql.NullInt64 {
	return sql.NullInt64{Int64: now + ttl.Microseconds(), Valid: ttl != store.Forever}
}

// Bounds of one statement's rows, which keep its texts few and its message small.
const (
	rowsPerStatement  = 8
	bytesPerStatement = 1 << 20
)

// Puts returns the key, value and expiry of each change that is no deletion, in
// groups that one statement can write. A row costs far less than a statement.
func Puts(changes []store.Change, now int64) (groups [][]any) {
	var group []any
	size := 0
	for _, c := range changes {
		if c.Delete {
			continue
		}
		group = append(group, []byte(c.Key), c.Value, expiry(now, c.TTL))
		size += len(c.Value)
		if len(group) == rowsPerStatement*PutColumns || size >= bytesPerStatement {
			groups = append(groups, group)
			group, size = nil, 0
		}
	}
	if group != nil {
		groups = append(groups, group)
	}
	return groups
}

// PutColumns is how many values [Puts] gives for each row.
const PutColumns = 3

// SweepLimit is how many expired rows a commit removes: more than it can add,
// but not so many that one caller pays for a whole backlog.
func SweepLimit(changes []store.Change) int { return 64 + 2*len(changes) }

// CheckVersion refuses a format that is not among the known ones.
func CheckVersion(found, known int) error {
	if found > known || found < 0 {
		return fmt.Errorf("%w: the database has format version %d and this build knows versions up to %d; upgrade toolgate",
			store.ErrVersion, found, known)
	}
	return nil
}
