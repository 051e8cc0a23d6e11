package model

// names remembers the names of one object. Those of any real body fit on the
// stack; a map takes over before comparing them could become quadratic.
type names struct {
	// filter has one bit set for each name, so most need no comparison.
	filter uint64
	count  uint
	spans  [24]span
	many   map[string]struct{}
}

type span struct{ start, end uint32 }

// addUnlike adds the name from start to end if it is unlike all before it.
func (n *names) addUnlike(data []byte, start, end int) bool {
	bit := uint64(1) << (uint(end-start+int(data[start])+5*int(data[end-1])) % 64)
	if n.filter&bit != 0 || n.count >= uint(len(n.spans)) {
		return false
	}
	n.spans[n.count] = span{uint32(start), uint32(end)}
	n.filter |= bit
	n.count++
	return true
}

// add reports whether a name is new. Unless it was escaped, it lies in data at start.
func (n *names) add(data, name []byte, start int, escaped bool) bool {
	if n.many != nil || escaped || n.count == uint(len(n.spans)) {
		return n.addToMap(data, name)
	}
	if n.addUnlike(data, start, start+len(name)) {
		return true
	}
	for _, known := range n.spans[:n.count] {
		if string(data[known.start:known.end]) == string(name) {
			return false
		}
	}
	n.spans[n.count] = span{uint32(start), uint32(start + len(name))}
	n.count++
	return true
}

func (n *names) addToMap(data, name []byte) bool {
	if n.many == nil {
		n.many, n.filter = map[string]struct{}{}, 1<<64-1
		for _, known := range n.spans[:n.count] {
			n.many[string(data[known.start:known.end])] = struct{}{}
		}
	}
	before := len(n.many)
	n.many[string(name)] = struct{}{}
	return len(n.many) > before
}
