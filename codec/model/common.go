package model

import "encoding/json"

// PlmnID is a PlmnId (TS 29.571 5.4.4.3).
type PlmnID struct {
	Mcc string `json:"mcc" check:"required" pattern:"^[0-9]{3}$"`
	Mnc string `json:"mnc" check:"required" pattern:"^[0-9]{2,3}$"`
}

// PlmnIDNid is a PLMN, or with a Nid an SNPN.
type PlmnIDNid struct {
	PlmnID
	Nid string `json:"nid,omitempty" pattern:"^[A-Fa-f0-9]{11}$"`
}

// Snssai is a network slice (TS 29.571 5.4.4.2).
type Snssai struct {
	Sst int    `json:"sst" check:"required,min=0,max=255"`
	Sd  string `json:"sd,omitempty" pattern:"^[A-Fa-f0-9]{6}$"`
}

// Guami is the globally unique ID of an AMF.
type Guami struct {
	PlmnID PlmnIDNid `json:"plmnId" check:"required"`
	AmfID  string    `json:"amfId" check:"required" pattern:"^[A-Fa-f0-9]{6}$"`
}

// BackupAmfInfo names the AMF that stands in for some GUAMIs, or for all.
type BackupAmfInfo struct {
	BackupAmf Fqdn    `json:"backupAmf" check:"required"`
	GuamiList []Guami `json:"guamiList,omitempty" check:"min=1"`
}

// PatchItem is one operation of a JSON Patch (RFC 6902).
type PatchItem struct {
	Op    string          `json:"op" check:"required"`
	Path  string          `json:"path" check:"required"`
	From  string          `json:"from,omitempty"`
	Value json.RawMessage `json:"value,omitempty"`
}
