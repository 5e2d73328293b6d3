package intent

import (
	"reflect"
	"testing"
)

func TestPackingKeepsEveryField(t *testing.T) {
	for _, field := range reflect.VisibleFields(reflect.TypeFor[Context]()) {
		var c, got Context
		switch v := reflect.ValueOf(&c).Elem().FieldByIndex(field.Index); v.Kind() {
		case reflect.String:
			v.SetString("x")
		case reflect.Slice:
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		case reflect.Pointer:
			v.Set(reflect.New(v.Type().Elem()))
		default:
			v.SetInt(1)
		}
		packed := c.pack()
		if packed.unpack(&got); !reflect.DeepEqual(got, c) {
			t.Errorf("%s is lost", field.Name)
		}
	}
}
