package sbi

import (
	"errors"
	"fmt"
	"strings"
)

// ProducerID names a producer, as 3gpp-Sbi-Producer-Id and
// 3gpp-Sbi-Target-Nf-Id do (TS 29.500 5.2.3.2.8, 5.2.3.2.13). All but
// ServiceInstance are in lower case.
type ProducerID struct {
	Instance, ServiceInstance, Set, ServiceSet string
}

// ParseProducerID reads either header. It also takes a bare instance ID, since
// Open5GS sends both forms in 3gpp-Sbi-Discovery-target-nf-instance-id.
func ParseProducerID(value string) ProducerID {
	if !strings.Contains(value, "=") {
		return ProducerID{Instance: identifier(trimSpace(value))}
	}
	var p ProducerID
	for name, value := range params(value, "=") {
		p.take(name, value)
	}
	return p
}

func (p *ProducerID) take(name, value string) {
	switch name {
	case "nfinst":
		p.Instance = identifier(value)
	case "nfservinst":
		p.ServiceInstance = unescapeToken(value)
	case "nfset":
		p.Set = identifier(value)
	case "nfserviceset":
		p.ServiceSet = identifier(value)
	}
}

func (p ProducerID) String() string {
	var parts []string
	for _, f := range [...]Field{{"nfinst", p.Instance}, {"nfservinst", p.ServiceInstance}, {"nfset", p.Set}, {"nfserviceset", p.ServiceSet}} {
		if f.Value != "" {
			parts = append(parts, f.Name+"="+escapeToken(f.Value))
		}
	}
	return strings.Join(parts, "; ")
}

// covers reports whether other lies in the scope that p names: every field set
// in p is the same in other. An empty p covers nothing.
func (p ProducerID) covers(other ProducerID) bool {
	return p != ProducerID{} &&
		(p.Instance == "" || p.Instance == other.Instance) &&
		(p.ServiceInstance == "" || p.ServiceInstance == other.ServiceInstance) &&
		(p.Set == "" || p.Set == other.Set) &&
		(p.ServiceSet == "" || p.ServiceSet == other.ServiceSet)
}

// Binding levels (TS 29.500 5.2.3.2.5).
const (
	BindInstance        = "nf-instance"
	BindSet             = "nf-set"
	BindServiceInstance = "nfservice-instance"
	BindServiceSet      = "nfservice-set"
)

// Binding is a 3gpp-Sbi-Routing-Binding, or one element of a 3gpp-Sbi-Binding.
type Binding struct {
	Level string
	ProducerID
	ServiceName         string
	BackupNF, BackupAMF string
}

// ParseBinding reads one binding, and checks that it names the entity of its level.
func ParseBinding(value string) (Binding, error) {
	var b Binding
	for name, value := range params(value, "=") {
		switch name {
		case "bl":
			b.Level = strings.ToLower(value)
		case "servname":
			b.ServiceName = unescapeToken(value)
		case "backupnf":
			b.BackupNF = identifier(value)
		case "backupamfinst":
			b.BackupAMF = identifier(value)
		default:
			b.take(name, value)
		}
	}
	var missing string
	switch {
	case b.Level != BindInstance && b.Level != BindSet && b.Level != BindServiceInstance && b.Level != BindServiceSet:
		return Binding{}, errors.New("bl must be nf-instance, nf-set, nfservice-instance or nfservice-set")
	case b.Level == BindInstance && b.Instance == "":
		missing = "nfinst"
	case b.Level == BindSet && b.Set == "":
		missing = "nfset"
	case b.Level == BindServiceSet && b.ServiceSet == "":
		missing = "nfserviceset"
	case b.Level == BindServiceInstance && (b.ServiceInstance == "" || b.Instance == "" && b.ServiceSet == ""):
		missing = "nfservinst, with nfinst or nfserviceset"
	default:
		return b, nil
	}
	return Binding{}, fmt.Errorf("bl=%s needs %s", b.Level, missing)
}

func (b Binding) String() string {
	s := "bl=" + b.Level + "; " + b.ProducerID.String()
	for _, f := range [...]Field{{"servname", b.ServiceName}, {"backupamfinst", b.BackupAMF}, {"backupnf", b.BackupNF}} {
		if f.Value != "" {
			s += "; " + f.Name + "=" + escapeToken(f.Value)
		}
	}
	return s
}
