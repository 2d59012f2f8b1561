package proxy

import (
	"sync"

	"github.com/samlward/samlward/internal/bufferpool"
)

// This file has the buffers through which bodies are copied.

const (
	bufferSize = 32 << 10
	// A long answer takes fewer system calls through a large buffer. They come to 8 MiB at most.
	largeBufferSize = 128 << 10
	maxLargeBuffers = 64
)

var (
	// buffers pools arrays, because putting a slice in a sync.Pool allocates.
	buffers      = sync.Pool{New: func() any { return new([bufferSize]byte) }}
	largeBuffers = bufferpool.New(largeBufferSize, maxLargeBuffers)
)

// answerBuffer is the httputil.BufferPool of one answer.
type answerBuffer struct {
	// length is that of the answer's body, or -1 if the app has not said.
	length int64
	large  *bufferpool.Buffer
}

func (a *answerBuffer) Get() []byte {
	if a.length > bufferSize {
		a.large = largeBuffers.Borrow()
	}
	if a.large != nil {
		return a.large.Bytes
	}
	return buffers.Get().(*[bufferSize]byte)[:]
}

func (a *answerBuffer) Put(buffer []byte) {
	if a.large != nil {
		largeBuffers.Return(a.large)
		return
	}
	buffers.Put((*[bufferSize]byte)(buffer))
}
