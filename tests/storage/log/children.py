"""A forked process that a test can talk to."""

import multiprocessing
import os
import signal
import traceback
import warnings

PATIENCE = 120


class Child:
    """Calls function(pipe, *arguments). What that returns is its last message."""

    def __init__(self, function, *arguments):
        self.pipe, theirs = multiprocessing.Pipe()
        context = multiprocessing.get_context("fork")
        self._process = context.Process(target=_run, args=(function, theirs, arguments))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # forking beside threads is tested
            self._process.start()
        theirs.close()
        self.pid = self._process.pid

    def send(self, message=None):
        self.pipe.send(message)

    def receive(self):
        assert self.pipe.poll(PATIENCE), "the child says nothing"
        message = self.pipe.recv()
        assert not isinstance(message, _Failure), message
        return message

    def result(self):
        message = self.receive()
        assert self.wait() == 0
        return message

    def rest(self):
        """What a child that has ended had still sent."""
        messages = []
        try:
            while True:
                messages.append(self.receive())
        except (EOFError, ConnectionResetError):
            return messages

    def wait(self):
        self._process.join(PATIENCE)
        return self._process.exitcode

    def stop(self):
        os.kill(self.pid, signal.SIGSTOP)
        os.waitpid(self.pid, os.WUNTRACED)

    def resume(self):
        os.kill(self.pid, signal.SIGCONT)

    def kill(self):
        self._process.kill()
        self._process.join()


class _Failure(str):
    pass


def _run(function, pipe, arguments):
    try:
        pipe.send(function(pipe, *arguments))
    except BaseException:
        pipe.send(_Failure(traceback.format_exc()))


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def become_nobody(folder):
    """Give up root, which may write anywhere. The folder becomes all that there is to see."""
    os.chroot(folder)
    os.chdir("/")
    os.setgroups([])
    os.setgid(NOBODY)
    os.setuid(NOBODY)


NOBODY = 65534
