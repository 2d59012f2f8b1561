//go:build amd64 || arm64

package tuning

import (
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"sync"
	"syscall"
	"time"
	"unsafe"
)

// This file makes reading and writing TCP connections cheaper on Linux.
//
// Go's sockets never block, yet package net tells the scheduler of each call as
// if it might. Under load the runtime then polls every 20 µs for threads stuck
// in one, and hands their work to others. These connections do not tell it.
//
// They also let whatever else is ready run before each call. Under load, writes
// then come in runs that wake a peer on this machine once, and fewer reads come too early.

// Wrap returns a connection that behaves as conn does. Any but TCP is returned as it is.
func Wrap(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	_, _ = sharedPipe() // opened for the first connection, before a flood could use up the descriptors
	c := &rawSyscallConn{halfCloser: tcp, readDeadline: newReadDeadline(tcp)}
	// Unlike read and write, these two skip the kernel's layer for files.
	c.reading.init("read", syscall.SYS_RECVFROM, raw.Read)
	c.writing.init("write", syscall.SYS_SENDTO, raw.Write)
	return c
}

// halfCloser is what a wrapped connection keeps of a TCPConn. WriteTo is left out, since it would get round Read.
type halfCloser interface {
	net.Conn
	CloseWrite() error
}

// rawSyscallConn leaves waiting, deadlines and closing to package net.
type rawSyscallConn struct {
	halfCloser
	readDeadline     readDeadline
	reading, writing direction
}

func (c *rawSyscallConn) SetReadDeadline(deadline time.Time) error {
	return c.readDeadline.set(deadline)
}

func (c *rawSyscallConn) SetDeadline(deadline time.Time) error {
	return errors.Join(c.SetReadDeadline(deadline), c.SetWriteDeadline(deadline))
}

func (c *rawSyscallConn) Close() error {
	defer c.readDeadline.noteClosed()
	return c.halfCloser.Close()
}

func (c *rawSyscallConn) Read(p []byte) (int, error) {
	if err := c.readDeadline.beginRead(len(p)); err != nil {
		return 0, err
	}
	n, err := c.reading.transfer(c, p)
	c.readDeadline.endRead()
	if n == 0 && err == nil && len(p) > 0 {
		return 0, io.EOF
	}
	return n, err
}

func (c *rawSyscallConn) Write(p []byte) (int, error) { return c.writing.transfer(c, p) }

// direction holds one call's state, which as a closure's would be allocated for each.
type direction struct {
	name      string
	trap      uintptr
	whenReady func(try func(fd uintptr) bool) error
	try       func(fd uintptr) bool

	mu    sync.Mutex
	rest  []byte
	errno syscall.Errno
	// run counts the bytes since this direction last waited.
	run uintptr
}

func (d *direction) init(name string, trap uintptr, whenReady func(func(uintptr) bool) error) {
	d.name = name
	d.trap = trap
	d.whenReady = whenReady
	d.try = d.call
}

// transfer reads into p or writes it, and reports errors as package net does.
func (d *direction) transfer(conn net.Conn, p []byte) (int, error) {
	runtime.Gosched() // so that calls come in runs
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.run >= longRun {
		d.run = 0
		awaitPoll()
	}
	d.rest = p
	d.errno = 0
	err := d.whenReady(d.try)
	n := len(p) - len(d.rest)
	d.rest = nil
	if d.errno != 0 {
		err = &net.OpError{Net: "tcp", Source: conn.LocalAddr(), Addr: conn.RemoteAddr(), Err: os.NewSyscallError(d.name, d.errno)}
	}
	if failed, ok := err.(*net.OpError); ok { //nolint:errorlint // it is never wrapped
		failed.Op = d.name // net/http tells a client that left by this
	}
	return n, err
}

// call reads once, or writes all. It is false if the socket is not ready.
func (d *direction) call(fd uintptr) bool {
	for len(d.rest) > 0 {
		n, _, errno := syscall.RawSyscall6(d.trap, fd, uintptr(unsafe.Pointer(&d.rest[0])), uintptr(len(d.rest)), 0, 0, 0)
		switch errno {
		case 0:
			d.run += n
			d.rest = d.rest[n:]
			if d.trap == syscall.SYS_RECVFROM {
				return true
			}
		case syscall.EINTR:
		case syscall.EAGAIN:
			d.run = 0
			return false
		default:
			d.errno = errno
			return true
		}
	}
	return true
}
