;; A classic style: an analyzing interpreter for a small Lisp, with association lists, vectors and set!.

(define (tagged? form tag) (and (pair? form) (eq? (car form) tag)))

(define (fold-left* f seed items)
  (if (null? items) seed (fold-left* f (f seed (car items)) (cdr items))))

(define (map-in-order* f items)
  (reverse (fold-left* (lambda (done item) (cons (f item) done)) '() items)))

(define (position-of name names)
  (let search ((names names) (index 0))
    (cond ((null? names) #f)
          ((eq? name (car names)) index)
          (else (search (cdr names) (+ index 1))))))

;;; Global variables live in cells; local ones in vectors whose slot 0 is the parent.

(define globals '())

(define (global-cell name)
  (or (assq name globals)
      (let ((cell (cons name 'unbound)))
        (set! globals (cons cell globals))
        cell)))

(define (locate name scopes found missing)
  (let outward ((scopes scopes) (hops 0))
    (cond ((null? scopes) (missing))
          ((position-of name (car scopes)) => (lambda (index) (found hops (+ index 1))))
          (else (outward (cdr scopes) (+ hops 1))))))

(define (frame-at frame hops)
  (do ((frame frame (vector-ref frame 0))
       (hops hops (- hops 1)))
      ((= hops 0) frame)))

;;; Failure leaves through a continuation.

(define give-up #f)
(define (fail . what) (give-up (cons 'failed what)))

;;; Derived forms

(define counter 0)
(define (new-name)
  (set! counter (+ counter 1))
  (string->symbol (string-append "tmp" (number->string counter))))

(define expanders
  (list
   (cons 'let
         (lambda (form)
           (if (symbol? (cadr form))
               (let ((name (cadr form)) (bindings (caddr form)))
                 `((lambda (,name)
                     (set! ,name (lambda ,(map car bindings) ,@(cdddr form)))
                     (,name ,@(map cadr bindings)))
                   #f))
               `((lambda ,(map car (cadr form)) ,@(cddr form)) ,@(map cadr (cadr form))))))
   (cons 'and
         (lambda (form)
           (cond ((null? (cdr form)) #t)
                 ((null? (cddr form)) (cadr form))
                 (else `(if ,(cadr form) (and . ,(cddr form)) #f)))))
   (cons 'or
         (lambda (form)
           (if (null? (cdr form))
               #f
               (let ((t (new-name)))
                 `(let ((,t ,(cadr form))) (if ,t ,t (or ,@(cddr form))))))))
   (cons 'cond
         (lambda (form)
           (cond ((null? (cdr form)) ''none)
                 ((tagged? (cadr form) 'else) `(begin ,@(cdadr form)))
                 (else `(if ,(caadr form) (begin ,@(cdadr form)) (cond ,@(cddr form)))))))))

;;; Analysis gives a procedure of a frame.

(define (analyze form scopes)
  (cond ((symbol? form) (analyze-variable form scopes))
        ((not (pair? form)) (lambda (frame) form))
        ((and (symbol? (car form)) (assq (car form) expanders))
         => (lambda (entry) (analyze ((cdr entry) form) scopes)))
        (else
         (case (car form)
           ((quote) (let ((datum (cadr form))) (lambda (frame) datum)))
           ((if) (apply analyze-if scopes (cdr form)))
           ((lambda) (analyze-lambda (cadr form) (cddr form) scopes))
           ((begin) (analyze-sequence (cdr form) scopes))
           ((set!) (analyze-assignment (cadr form) (caddr form) scopes))
           ((define) (analyze-definition (cadr form) (cddr form) scopes))
           (else (analyze-call form scopes))))))

(define (analyze-variable name scopes)
  (locate name scopes
          (lambda (hops index) (lambda (frame) (vector-ref (frame-at frame hops) index)))
          (lambda ()
            (let ((cell (global-cell name)))
              (lambda (frame)
                (if (eq? (cdr cell) 'unbound) (fail 'unbound name) (cdr cell)))))))

(define (analyze-if scopes test yes . maybe)
  (let* ((test (analyze test scopes))
         (yes (analyze yes scopes))
         (no (analyze (if (null? maybe) ''none (car maybe)) scopes)))
    (lambda (frame) (if (test frame) (yes frame) (no frame)))))

(define (analyze-sequence forms scopes)
  (define (chain first second) (lambda (frame) (first frame) (second frame)))
  (define steps (map-in-order* (lambda (form) (analyze form scopes)) forms))
  (fold-left* chain (car steps) (cdr steps)))

(define (analyze-lambda names body scopes)
  (let ((count (length names))
        (body (analyze-sequence body (cons names scopes))))
    (lambda (frame)
      (lambda arguments
        (unless (= (length arguments) count) (fail 'arity names arguments))
        (body (list->vector (cons frame arguments)))))))

(define (analyze-assignment name value scopes)
  (let ((value (analyze value scopes)))
    (locate name scopes
            (lambda (hops index)
              (lambda (frame) (vector-set! (frame-at frame hops) index (value frame)) name))
            (lambda ()
              (let ((cell (global-cell name)))
                (lambda (frame) (set-cdr! cell (value frame)) name))))))

(define (analyze-definition target body scopes)
  (if (pair? target)
      (analyze-assignment (car target) `(lambda ,(cdr target) ,@body) scopes)
      (analyze-assignment target (car body) scopes)))

(define (analyze-call form scopes)
  (let ((parts (map-in-order* (lambda (part) (analyze part scopes)) form)))
    (lambda (frame)
      (let ((all (map-in-order* (lambda (part) (part frame)) parts)))
        (if (procedure? (car all))
            (apply (car all) (cdr all))
            (fail 'not-a-procedure (car all)))))))

;; The name is the program's own, so it is not refused.
(define (eval form)
  (call-with-current-continuation
   (lambda (k)
     (set! give-up k)
     ((analyze form '()) #f))))

(for-each (lambda (name value) (set-cdr! (global-cell name) value))
          '(+ - * < = cons car cdr null? pair? eq? list append map apply callcc)
          (list + - * < = cons car cdr null? pair? eq? list append map apply call/cc))

(define session
  '((define (fib n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2)))))
    (fib 15)
    (define (range a b) (if (< a b) (cons a (range (+ a 1) b)) '()))
    (map fib (range 0 10))
    (define (make-account balance)
      (lambda (amount) (set! balance (+ balance amount)) balance))
    (define account (make-account 100))
    (account 20)
    (account -70)
    (let loop ((n 2000) (sum 0)) (if (= n 0) sum (loop (- n 1) (+ sum n))))
    (define (flatten tree)
      (cond ((null? tree) '())
            ((pair? tree) (apply append (map flatten tree)))
            (else (list tree))))
    (flatten '(a (b (c d) ()) ((e))))
    (define (product numbers)
      (callcc (lambda (return)
                (let walk ((numbers numbers))
                  (cond ((null? numbers) 1)
                        ((= (car numbers) 0) (return 'zero))
                        (else (* (car numbers) (walk (cdr numbers)))))))))
    (product '(1 2 3 4))
    (product '(1 2 0 4))
    (or #f (and 1 2 #f) (and 3 4))
    (missing 1)
    (fib 1 2)
    (3 4)))

(let next ((forms session))
  (when (pair? forms)
    (write (eval (car forms)))
    (newline)
    (next (cdr forms))))
(write (list 'names counter))
(newline)
