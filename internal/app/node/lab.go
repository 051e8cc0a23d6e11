package node

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
)

// Lab is the simulated network of a node that has no config file.
type Lab struct {
	*lab.Lab
	// Config embeds every NF, and has the simulated peers in its sets.
	Config *configs.Config
	// Responder is an MPS subscriber.
	Alice, Bob, Responder *lab.Phone
	// Carol is a phone in IMS.
	Carol *lab.Phone
	IMS   *lab.IMS
	// Metering is filled in as the node starts.
	Metering
	// Manual leaves the activation of the devices to the caller, and prints no greeting.
	Manual bool
}

// The UDM is slow for the crowd, and the service centre is given two submissions at
// a time. So it takes about 80 of a flood's messages a second, which is too few.
const (
	crowdRoutingTime  = 25 * time.Millisecond
	centreMaxInFlight = 2
)

// NewLab starts the simulated peers, for the Options of a node, which then owns
// them. Each message that a named phone receives is written to out.
func NewLab(out io.Writer, environ []string) (*Lab, error) {
	l := &Lab{Lab: lab.New(lab.Options{
		Gateway: sbi.APIRouter, Guests: 10_000, NoCentre: true, CrowdRoutingTime: crowdRoutingTime,
		OnMessage: func(to *lab.Phone, m lab.Message) {
			if to.Name != "" {
				fmt.Fprintf(out, "%s received an SMS from %q: %q\n", to.Name, m.From, m.Text)
			}
		},
	})}
	l.Alice, l.Bob, l.Responder = l.addPhone(1, "Alice", false), l.addPhone(2, "Bob", false), l.addPhone(3, "Responder", true)
	l.Alice.Behave(lab.Behaviour{Puppet: true}) // the tutorial's curl line sends in her name
	l.Carol = l.addPhone(4, "Carol", false)
	peers, err := l.Listen()
	if err == nil {
		l.IMS, err = l.ListenIMS()
	}
	if err == nil {
		ims := fmt.Sprintf("ims: {listen: 127.0.0.1:0, nextHop: %s, order: [smsf, ims], subscribe: false}\n", l.IMS.Address())
		l.Config, err = configs.Parse("the lab", []byte(ims+labSettings()+peers), environ)
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

func (l *Lab) addPhone(n int, name string, mps bool) *lab.Phone {
	s := lab.Numbered(n)
	s.Name, s.MPS = name, mps
	return l.AddPhone(s)
}

// labSettings keeps state in memory, as the simulated peers do. The simulated UDM knows no meter, so the NEF does not ask it.
func labSettings() string {
	settings := "store: memory\nnef: {udm: none}\nsets:\n"
	for i, nfType := range []string{sbi.NFTypeSMSF, sbi.NFTypeSMSRouter, sbi.NFTypeIPSMGW, sbi.NFTypeNEF, sbi.NFTypeSMF} {
		settings += lab.SetEntry(nfType, fmt.Sprintf("1ab00000-0000-4000-8000-%012d", i+1), "embedded: true")
	}
	return settings + lab.SetEntry(sbi.NFTypeSMSIWMSC, "1ab00000-0000-4000-8000-000000000006", "embedded: true", fmt.Sprint("maxInFlight: ", centreMaxInFlight))
}

func (n *Node) startLab() error {
	l := n.options.Lab
	if l == nil {
		return nil
	}
	client := sbihttp.NewClient("http://" + n.sbiListener.Addr().String() + n.apiRoot.Prefix)
	if n.apiRoot.Scheme == "http" {
		l.Connect(client)
	} else {
		l.Connect(n.proxy) // the peers have no certificates
	}
	l.IMS.Connect(n.sipAddress)
	n.onDrain = append(n.onDrain, func(context.Context) { l.StopFlood() })
	n.onClose = append(n.onClose, client.Close, l.Close)
	n.log.Warn("there is no config file, so the phones, IMS, AMF and UDM are simulated; start with -config FILE to serve a real core")
	if !l.Manual {
		n.onServing = append(n.onServing, n.activatePhones)
	}
	return nil
}

// activatePhones does not stop the node where a setting, such as one that
// demands tokens, keeps the phones out.
func (n *Node) activatePhones() error {
	l := n.options.Lab
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	for _, phone := range []*lab.Phone{l.Alice, l.Bob, l.Responder} {
		if n.config.Store != "memory" {
			_ = phone.Deactivate(ctx) // there may be a context of which this run's UDM knows nothing
		}
		if err := phone.Activate(ctx); err != nil {
			n.log.Error("the simulated phones cannot be activated", zap.Error(err))
			return nil
		}
	}
	if err := l.IMS.Register(ctx, l.Carol); err != nil {
		n.log.Error("the simulated IMS phone cannot register", zap.Error(err))
	}
	n.greet()
	return nil
}

func (n *Node) greet() {
	l := n.options.Lab
	var text strings.Builder
	fmt.Fprint(&text, "\nThe lab is running, with these simulated phones:\n\n")
	for _, phone := range []*lab.Phone{l.Alice, l.Bob, l.Responder} {
		fmt.Fprintf(&text, "  %-10s %s  %s\n", phone.Name, phone.Number, phone.SUPI)
	}
	fmt.Fprintf(&text, "  %-10s %s  in IMS, over SIP\n", l.Carol.Name, l.Carol.Number)
	fmt.Fprintf(&text, "\nSend Bob an SMS, from another terminal:\n\n  %s --to %s --wait \"Hello, Bob\"\n\n", n.sendCommand(), l.Bob.Number)
	fmt.Fprintf(&text, "The console is at http://%s/\n\n", n.AdminAddress())
	fmt.Fprint(n.options.Out, text.String())
}

// sendCommand starts a command line that reaches this node in the way that it was itself run.
func (n *Node) sendCommand() string {
	program := os.Args[0]
	if strings.Contains(program, "go-build") {
		program = "go run ."
	} else if strings.ContainsAny(program, " \t'\"$&;()") {
		program = "'" + strings.ReplaceAll(program, "'", `'\''`) + "'"
	}
	if address := n.SMSCAddress(); address != "127.0.0.1:7782" {
		return program + " send --url http://" + address
	}
	return program + " send"
}
