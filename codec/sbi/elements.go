package sbi

import "iter"

// Elements yields the elements of a header value that is a comma list, such as
// 3gpp-Sbi-Binding. A comma inside a quoted date does not end one.
func Elements(value string) iter.Seq[string] { return splitOutsideQuotes(value, ',') }
