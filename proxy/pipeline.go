package proxy

// stage is one step on the path of a request. Each is a function that runStage
// names. It returns the stage to go on with, and never calls another:
//
//	classify -> authorise -> inspect -> shed -> plan
//	                                             |
//	   +-> select -> balance -> token -> admit -> dequeue -> attempt -> conclude -> answer
//	   |                ^         ^        ^                               |
//	   |                |         |        +---------- replay -------------+
//	   |                |         +------------------- new token ----------+
//	   |                +-------- redirect <---------- 307, 308 -----------+
//	   +---------------------------------------------- fail over, search --+
//
// Any stage may refuse the request, which leads to answer. A producer without
// room leads to divert, and the end of all choices or of the time to fallBack.
type stage uint8

const (
	stageClassify stage = iota
	stageAuthorise
	stageInspect
	stageShed
	stagePlan
	stageSelect
	stageBalance
	stageToken
	stageAdmit
	stageDequeue
	stageAttempt
	stageConclude
	stageAnswer

	// These are off the usual path.
	stageRedirect
	stageDivert
	stageFallBack

	// proceed stands for the next stage in the order above.
	proceed
	// suspend ends the run: the exchange waits for something, or is answered.
	suspend
)

// run takes a locked exchange through its stages, from the given one.
func (x *exchange) run(at stage) {
	for at != suspend {
		if next := runStage(at, x); next == proceed {
			at++
		} else {
			at = next
		}
	}
}

func runStage(at stage, x *exchange) stage {
	switch at {
	case stageClassify:
		return classify(x)
	case stageAuthorise:
		return authorise(x)
	case stageInspect:
		return inspect(x)
	case stageShed:
		return shed(x)
	case stagePlan:
		return plan(x)
	case stageSelect:
		return selectProducer(x)
	case stageBalance:
		return balance(x)
	case stageToken:
		return provideToken(x)
	case stageAdmit:
		return admit(x)
	case stageDequeue:
		return dequeue(x)
	case stageAttempt:
		return attempt(x)
	case stageConclude:
		return conclude(x)
	case stageAnswer:
		return answer(x)
	case stageRedirect:
		return redirect(x)
	case stageDivert:
		return divert(x)
	case stageFallBack:
		return fallBack(x)
	}
	panic("no such stage")
}
