;; What the runtime of onepass, and the macros that use it, become in direct style: the host's own control.
;; A definition goes into the output as it stands, if it is reached.

(define %here (vector (vector 'root) #f 0 #f #f #f))

(define %record (list 'record))

(define (%violation who message . irritants)
  (apply (%by-host '(@ (rnrs base) assertion-violation) 'assertion-violation) who message irritants))

(define (%wrong-record who x) (%violation who "wrong type of record" x))

(define %values-tag (list 'values))

(define (%values . items)
  (if (and (pair? items) (null? (cdr items))) (car items) (cons %values-tag items)))

(define (%unpack result)
  (if (and (pair? result) (eq? (car result) %values-tag)) (cdr result) (list result)))

(define (%ready) #f)

(define (%travel place) #f)

(define (%return value) value)

(define (%reset body) (reset (body)))

(define (%shift receiver)
  (shift k (receiver (lambda results (k (apply %values results))))))

(define (%capture receiver)
  (call/cc (lambda (k) (receiver (lambda results (k (apply %values results)))))))

(define (%within frame body)
  (let ((before (vector-ref frame 1)) (after (vector-ref frame 2)) (saved #f))
    (dynamic-wind (lambda () (set! saved (before))) body (lambda () (after saved)))))

(define (%handling handler body)
  (with-exception-handler (lambda (condition) (handler condition #f)) body))

(define (%signal condition continuable?)
  (if continuable? (%%raise-continuable condition) (%raise condition)))

(define %%raise-continuable (%by-host 'raise-continuable 'raise-continuable))

;; Guile's call/cc may run the innermost wind again as it jumps, so that one does nothing.
(define (%guard body clauses)
  (define (padded thunk) (dynamic-wind list thunk list))
  (define (attempt leave)
    (with-exception-handler
      (lambda (condition)
        ((call/cc
           (lambda (resume)
             (define (again) (padded (lambda () (resume (lambda () (%%raise-continuable condition))))))
             (leave (lambda () (clauses condition again)))))))
      (lambda () (call-with-values body (lambda results (lambda () (apply values results)))))))
  ((padded (lambda () (call/cc attempt)))))

(define (%delay thunk) (delay (thunk)))

(define (%parameterize bindings body)
  (if (null? bindings)
      (body)
      (parameterize (((caar bindings) (cdar bindings))) (%parameterize (cdr bindings) body))))

;;; These replace the prelude's macros, which expect its own values, promises and parameters.

(define-syntax let*-values
  (syntax-rules ()
    ((_ () body ...) (let () body ...))
    ((_ ((formals value) binding ...) body ...)
     (call-with-values (lambda () value) (lambda formals (let*-values (binding ...) body ...))))))

(define-syntax %let-values
  (syntax-rules ()
    ((_ (binding) () body ...) (let*-values (binding) body ...))
    ((_ () computed body ...) (let*-values computed body ...))
    ((_ ((formals value) binding ...) (computed ...) body ...)
     (let*-values ((results value))
       (%let-values (binding ...) (computed ... (formals (apply values results))) body ...)))))

(define-syntax delay (syntax-rules () ((_ value) (%delay (lambda () value)))))

(define-syntax let/ec (syntax-rules () ((_ name body ...) (call/cc (lambda (name) body ...)))))

(define-syntax parameterize
  (syntax-rules ()
    ((_ ((parameter value) ...) body ...) (%parameterize (list (cons parameter value) ...) (lambda () body ...)))))
