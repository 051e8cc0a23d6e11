// Package model holds the JSON bodies of the APIs that sbiproxy reads, and
// checks them. Inspect is the proxy's quick look at a request that it relays.
// Decode and Reader fill a struct, and are strict where encoding/json is not:
// names match in exact case, a name may not repeat, depth is bounded, and null
// is refused unless the field is a Nullable. Unknown attributes are ignored;
// Verbatim keeps them. An attribute that is only checked, such as a location,
// has a type that is not exported.
//
// A field's name comes from its json tag, and its rules from two more:
//
//	Sst int    `json:"sst" check:"required,min=0,max=255"`
//	Sd  string `json:"sd,omitempty" pattern:"^[A-Fa-f0-9]{6}$"`
//
// The rules of a check tag are:
//
//	required      the attribute must be present
//	min=N, max=N  bounds on a number, on a string's characters, or on the items of an array or map
//	enum=A|B      the values that a string may have
//	oneof         exactly one of the struct's fields with this rule must be present
//	lenient       an optional attribute that nothing depends on: if faulty, it is read as absent
//	sms           on a RefToBinaryData: a missing part is SMS_PAYLOAD_MISSING
//
// On an array, enum and pattern apply to the items. A type with a method
// "Validate() error" is asked once its value has been read without fault; the
// error's text follows the attribute's JSON Pointer in the answer.
package model
