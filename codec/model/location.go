package model

// userLocation says where a UE is (TS 29.571 5.4.4.7).
type userLocation struct {
	Eutra *eutraLocation `json:"eutraLocation,omitempty"`
	Nr    *nrLocation    `json:"nrLocation,omitempty"`
	N3ga  *n3gaLocation  `json:"n3gaLocation,omitempty"`
	Utra  *utraLocation  `json:"utraLocation,omitempty"`
	Gera  *geraLocation  `json:"geraLocation,omitempty"`
}

// position is what the locations of all 3GPP accesses share.
type position struct {
	Age          *int     `json:"ageOfLocationInformation,omitempty" check:"min=0,max=32767"`
	Timestamp    DateTime `json:"ueLocationTimestamp,omitzero"`
	Geographical string   `json:"geographicalInformation,omitempty" pattern:"^[0-9A-F]{16}$"`
	Geodetic     string   `json:"geodeticInformation,omitempty" pattern:"^[0-9A-F]{20}$"`
}

type eutraLocation struct {
	position
	Tai           tai        `json:"tai" check:"required"`
	IgnoreTai     bool       `json:"ignoreTai,omitempty"`
	Ecgi          ecgi       `json:"ecgi" check:"required"`
	IgnoreEcgi    bool       `json:"ignoreEcgi,omitempty"`
	GlobalNgenbID *ranNodeID `json:"globalNgenbId,omitempty"`
	GlobalENbID   *ranNodeID `json:"globalENbId,omitempty"`
}

type nrLocation struct {
	position
	Tai         tai         `json:"tai" check:"required"`
	Ncgi        ncgi        `json:"ncgi" check:"required"`
	IgnoreNcgi  bool        `json:"ignoreNcgi,omitempty"`
	GlobalGnbID *ranNodeID  `json:"globalGnbId,omitempty"`
	NtnTaiInfo  *ntnTaiInfo `json:"ntnTaiInfo,omitempty"`
}

type n3gaLocation struct {
	Tai        *tai       `json:"n3gppTai,omitempty"`
	N3IwfID    string     `json:"n3IwfId,omitempty" pattern:"^[A-Fa-f0-9]+$"`
	UeIpv4Addr Ipv4Addr   `json:"ueIpv4Addr,omitempty"`
	UeIpv6Addr Ipv6Addr   `json:"ueIpv6Addr,omitempty"`
	PortNumber *int       `json:"portNumber,omitempty" check:"min=0"`
	Protocol   string     `json:"protocol,omitempty"`
	TnapID     *tnapID    `json:"tnapId,omitempty"`
	TwapID     *twapID    `json:"twapId,omitempty"`
	HfcNodeID  *hfcNodeID `json:"hfcNodeId,omitempty"`
	Gli        []byte     `json:"gli,omitempty"`
	LineType   string     `json:"w5gbanLineType,omitempty"`
	Gci        string     `json:"gci,omitempty"`
}

type utraLocation struct {
	position
	Cgi *cellGlobalID  `json:"cgi,omitempty" check:"oneof"`
	Sai *serviceAreaID `json:"sai,omitempty" check:"oneof"`
	Rai *routingAreaID `json:"rai,omitempty" check:"oneof"`
	Lai *locationArea  `json:"lai,omitempty"`
}

type geraLocation struct {
	position
	Cgi            *cellGlobalID  `json:"cgi,omitempty" check:"oneof"`
	Sai            *serviceAreaID `json:"sai,omitempty" check:"oneof"`
	Lai            *locationArea  `json:"lai,omitempty" check:"oneof"`
	Rai            *routingAreaID `json:"rai,omitempty"`
	LocationNumber string         `json:"locationNumber,omitempty"`
	VlrNumber      string         `json:"vlrNumber,omitempty"`
	MscNumber      string         `json:"mscNumber,omitempty"`
}

// network is the PLMN or SNPN that an area, a cell or a node is in.
type network struct {
	PlmnID PlmnID `json:"plmnId" check:"required"`
	Nid    string `json:"nid,omitempty" pattern:"^[A-Fa-f0-9]{11}$"`
}

type trackingAreaCode string

func (t trackingAreaCode) Validate() error {
	return unless((len(t) == 4 || len(t) == 6) && isHex(string(t)), "must be 4 or 6 hexadecimal digits")
}

type tai struct {
	network
	Tac trackingAreaCode `json:"tac" check:"required"`
}

type ecgi struct {
	network
	CellID string `json:"eutraCellId" check:"required" pattern:"^[A-Fa-f0-9]{7}$"`
}

type ncgi struct {
	network
	CellID string `json:"nrCellId" check:"required" pattern:"^[A-Fa-f0-9]{9}$"`
}

type ntnTaiInfo struct {
	PlmnID     PlmnIDNid          `json:"plmnId" check:"required"`
	TacList    []trackingAreaCode `json:"tacList" check:"required,min=1"`
	DerivedTac trackingAreaCode   `json:"derivedTac,omitempty"`
}

type ranNodeID struct {
	network
	N3IwfID string `json:"n3IwfId,omitempty" check:"oneof" pattern:"^[A-Fa-f0-9]+$"`
	GNbID   *gNbID `json:"gNbId,omitempty" check:"oneof"`
	NgeNbID string `json:"ngeNbId,omitempty" check:"oneof" pattern:"^(S?MacroNGeNB-[A-Fa-f0-9]{5}|LMacroNGeNB-[A-Fa-f0-9]{6})$"`
	WagfID  string `json:"wagfId,omitempty" check:"oneof" pattern:"^[A-Fa-f0-9]+$"`
	TngfID  string `json:"tngfId,omitempty" check:"oneof" pattern:"^[A-Fa-f0-9]+$"`
	ENbID   string `json:"eNbId,omitempty" check:"oneof" pattern:"^(S?MacroeNB-[A-Fa-f0-9]{5}|LMacroeNB-[A-Fa-f0-9]{6}|HomeeNB-[A-Fa-f0-9]{7})$"`
}

type gNbID struct {
	BitLength int    `json:"bitLength" check:"required,min=22,max=32"`
	Value     string `json:"gNBValue" check:"required" pattern:"^[A-Fa-f0-9]{6,8}$"`
}

type locationArea struct {
	PlmnID PlmnID `json:"plmnId" check:"required"`
	Lac    string `json:"lac" check:"required" pattern:"^[A-Fa-f0-9]{4}$"`
}

type cellGlobalID struct {
	locationArea
	CellID string `json:"cellId" check:"required" pattern:"^[A-Fa-f0-9]{4}$"`
}

type serviceAreaID struct {
	locationArea
	Sac string `json:"sac" check:"required" pattern:"^[A-Fa-f0-9]{4}$"`
}

type routingAreaID struct {
	locationArea
	Rac string `json:"rac" check:"required" pattern:"^[A-Fa-f0-9]{2}$"`
}

type accessPoint struct {
	BssID        string `json:"bssId,omitempty"`
	CivicAddress []byte `json:"civicAddress,omitempty"`
}

type tnapID struct {
	accessPoint
	SsID string `json:"ssId,omitempty"`
}

type twapID struct {
	accessPoint
	SsID string `json:"ssId" check:"required"`
}

type hfcNodeID struct {
	ID string `json:"hfcNId" check:"required,max=6"`
}
