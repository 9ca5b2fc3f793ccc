;; A style built on continuations: threads, channels, generators, backtracking, and R7RS's dynamic state.
(import (scheme base) (scheme write) (scheme case-lambda))

(define (say . items)
  (for-each display items)
  (newline))

;;; Queues

(define-record-type queue
  (raw-queue front back)
  queue?
  (front front set-front!)
  (back back set-back!))

(define (make-queue) (raw-queue '() '()))
(define (empty? q) (and (null? (front q)) (null? (back q))))
(define (enqueue! q x) (set-back! q (cons x (back q))))
(define (dequeue! q)
  (when (null? (front q))
    (set-front! q (reverse (back q)))
    (set-back! q '()))
  (let ((x (car (front q))))
    (set-front! q (cdr (front q)))
    x))

;;; Threads

(define ready (make-queue))
(define scheduler #f)
(define thread-name (make-parameter 'main))

(define (spawn name body)
  (enqueue! ready (lambda () (parameterize ((thread-name name)) (body)) (scheduler #f))))

(define (suspend register)
  (call/cc (lambda (resume) (register resume) (scheduler #f))))

(define (yield)
  (suspend (lambda (resume) (enqueue! ready (lambda () (resume #f))))))

(define (run-threads)
  (call/cc (lambda (k) (set! scheduler k)))
  (unless (empty? ready) ((dequeue! ready))))

(define-record-type channel
  (raw-channel messages readers)
  channel?
  (messages messages)
  (readers readers))

(define (make-channel) (raw-channel (make-queue) (make-queue)))

(define (send! c message)
  (if (empty? (readers c))
      (enqueue! (messages c) message)
      (let ((reader (dequeue! (readers c))))
        (enqueue! ready (lambda () (reader message)))))
  (yield))

(define (receive! c)
  (if (empty? (messages c))
      (suspend (lambda (resume) (enqueue! (readers c) resume)))
      (dequeue! (messages c))))

(define (sieve input)
  (let ((prime (receive! input)))
    (when prime
      (say (thread-name) " found " prime)
      (let ((output (make-channel)))
        (spawn prime (lambda () (sieve output)))
        (let pass ()
          (let ((n (receive! input)))
            (cond ((not n) (send! output #f))
                  ((zero? (modulo n prime)) (pass))
                  (else (send! output n) (pass)))))))))

(let ((numbers (make-channel)))
  (spawn 'first (lambda () (sieve numbers)))
  (spawn 'source
         (lambda ()
           (do ((n 2 (+ n 1))) ((> n 30) (send! numbers #f))
             (send! numbers n))))
  (spawn 'noisy
         (lambda ()
           (dynamic-wind (lambda () (say "noisy in"))
                         (lambda () (yield) (yield))
                         (lambda () (say "noisy out")))))
  (run-threads)
  (say "back in " (thread-name) " " (vector? numbers) " " (channel? numbers) " " (queue? numbers)))

;;; Generators, made from the library's own loops

(define (generator for-each-of . sequences)
  (define return #f)
  (define (next)
    (apply for-each-of
           (lambda items (call/cc (lambda (resume) (set! next (lambda () (resume #f))) (return items))))
           sequences)
    (set! next (lambda () (return 'done)))
    (next))
  (lambda () (call/cc (lambda (k) (set! return k) (next)))))

(let ((letters (generator string-for-each "abc"))
      (pairs (generator vector-for-each #(1 2) #(x y))))
  (do ((i 0 (+ i 1))) ((= i 4))
    (let* ((a (letters)) (b (pairs)))
      (say a " " b))))

;;; Backtracking

(define trail '())
(define (backtrack)
  (let ((retry (car trail)))
    (set! trail (cdr trail))
    (retry)))

(define (one-of options)
  (call/cc
   (lambda (return)
     (for-each (lambda (option)
                 (call/cc (lambda (skip)
                            (set! trail (cons (lambda () (skip #f)) trail))
                            (return option))))
               options)
     (backtrack))))

(define (all-solutions search)
  (let ((found '()))
    (call/cc (lambda (finish)
               (set! trail (list (lambda () (finish #f))))
               (let ((solution (search)))
                 (set! found (cons solution found)))
               (backtrack)))
    (reverse found)))

(define (queens n)
  (let place ((placed '()))
    (if (= (length placed) n)
        placed
        (let ((column (one-of '(1 2 3 4 5 6))))
          (do ((others placed (cdr others)) (distance 1 (+ distance 1)))
              ((null? others) (place (cons column placed)))
            (when (memv (- column (car others)) (list 0 distance (- distance)))
              (backtrack)))))))

(say (all-solutions (lambda () (queens 6))))
(say (all-solutions (lambda () (map (lambda (n) (one-of (list n (- n)))) '(1 2)))))

;;; Exceptions

(define depth (make-parameter 0 (lambda (n) (* n 1))))

(define attempt
  (case-lambda
    ((body) (attempt body 'failed))
    ((body default)
     (guard (e ((error-object? e) (list (error-object-message e) (error-object-irritants e) (depth)))
               ((and (pair? e) (assq 'code e)) => cdr)
               ((string? e) default))
       (parameterize ((depth (+ (depth) 1))) (body))))))

(say (attempt (lambda () (depth))))
(say (attempt (lambda () (error "no good" 1 (depth)))))
(say (attempt (lambda () (raise (list (cons 'code 42))))))
(say (attempt (lambda () (attempt (lambda () (raise "inner")) 'caught))))
(say (guard (e (#t (list 'outer e)))
       (dynamic-wind (lambda () (say "enter"))
                     (lambda () (attempt (lambda () (raise 'symbol))))
                     (lambda () (say "leave")))))
(say (with-exception-handler
      (lambda (e) (* e (depth)))
      (lambda () (parameterize ((depth 7)) (+ 1 (raise-continuable 6))))))

;;; Several values, and ports

(define-values (whole part . nothing) (floor/ -17 5))
(let*-values (((a b) (truncate/ -17 5)) (all (values a b whole part)))
  (say all nothing))
(let ((a 'outer))
  (let-values (((a) (values 'inner)) ((b . c) (values a 2 3)))
    (say (list a b c))))
(let ((port (open-output-string)))
  (parameterize ((current-output-port port)) (say "kept"))
  (write (get-output-string port))
  (newline))
(say (member 2.0 '(1 2 3) =) (assoc "B" '(("a" . 1) ("B" . 2)) string=?) (string-map (lambda (c) #\x) "abc"))
