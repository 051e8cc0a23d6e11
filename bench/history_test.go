package bench

import (
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/lab"
)

// BenchmarkHistory sends phone-to-phone messages through two nodes in turn, of which
// one keeps no history. Each message is two transfers, and leaves four entries.
func BenchmarkHistory(b *testing.B) {
	for _, location := range []string{"memory", "folder", "redis"} {
		b.Run(location, func(b *testing.B) {
			pinSelf(b)
			var runs [2]*run
			for i, enabled := range []string{"false", "true"} {
				x := startTexting(b, "", location, "overload: {maxLag: 0s}\nhistory: {enabled: "+enabled+"}", false)
				runs[i] = &run{x: x, one: x.phoneToPhone(b, lab.Draft{Text: "meter 0042"})}
			}
			// The CPU is counted over all rounds, since a batch may be written between two.
			measure := func(rounds int) (costs [2]float64) {
				before := [2]time.Duration{cpuTime(b, runs[0].x.PID()), cpuTime(b, runs[1].x.PID())}
				for round := range rounds {
					runs[round%2].round(b, centreMessages/3)
					runs[1-round%2].round(b, centreMessages/3)
				}
				time.Sleep(time.Second)
				for i, r := range runs {
					costs[i] = float64((cpuTime(b, r.x.PID()) - before[i]).Microseconds()) / float64(rounds*centreMessages/3)
				}
				return costs
			}
			measure(2)
			costs := measure(40)
			reportLine(b, "phone-to-phone", map[string]float64{
				"cpu-µs-off": costs[0], "cpu-µs-on": costs[1], "on/off": costs[1] / costs[0],
				"messages/s-off": median(runs[0].rates), "messages/s-on": median(runs[1].rates),
			})
		})
	}
}
