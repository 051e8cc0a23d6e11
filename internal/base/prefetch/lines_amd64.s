#include "textflag.h"

// func lines(p unsafe.Pointer, size uintptr)
TEXT ·lines(SB), NOSPLIT|NOFRAME, $0-16
	MOVQ p+0(FP), AX
	MOVQ size+8(FP), BX
	ADDQ AX, BX
	ANDQ $-64, AX
	JMP  check

next:
	PREFETCHT0 (AX)
	ADDQ       $64, AX

check:
	CMPQ AX, BX
	JCS  next
	RET
